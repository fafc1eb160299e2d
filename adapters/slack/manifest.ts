/** Each scope that the adapter uses, and what it is for. */
export const SCOPES = {
  "channels:history": "read public channels",
  "channels:join": "join a linked public channel without an invitation",
  "channels:read": "find public channels",
  "chat:write": "post messages",
  "chat:write.customize": "post under the author's name and picture",
  "files:read": "fetch files",
  "files:write": "upload files",
  "groups:history": "read private channels",
  "groups:read": "find private channels",
  "pins:read": "see pins",
  "pins:write": "pin messages",
  "reactions:read": "see reactions",
  "reactions:write": "add reactions",
  "usergroups:read": "name mentioned groups",
  "users:read": "name authors",
} as const;

export type Scope = keyof typeof SCOPES;

const EVENTS = [
  "app_uninstalled",
  "channel_deleted",
  "channel_id_changed",
  "channel_left",
  "group_deleted",
  "group_left",
  "message.channels",
  "message.groups",
  "pin_added",
  "pin_removed",
  "reaction_added",
  "reaction_removed",
  "tokens_revoked",
  "user_change",
];

/** The app for Socket Mode, or for events over HTTP when `requestUrl` is given. */
export function slackManifest({ requestUrl }: { readonly requestUrl?: string } = {}) {
  return {
    display_information: { name: "chatspan", description: "Mirrors channels to and from other chat platforms" },
    features: {
      // Where a new webhook's URL is sent.
      app_home: { messages_tab_enabled: true, messages_tab_read_only_enabled: true },
      bot_user: { display_name: "chatspan", always_online: true },
    },
    oauth_config: { scopes: { bot: Object.keys(SCOPES) } },
    settings: {
      socket_mode_enabled: !requestUrl,
      token_rotation_enabled: false,
      org_deploy_enabled: false,
      event_subscriptions: { ...(requestUrl && { request_url: requestUrl }), bot_events: EVENTS },
    },
  };
}

/** Opens Slack's form for a new app, filled in. */
export function createAppLink(manifest: object): string {
  return `https://api.slack.com/apps?new_app=1&manifest_json=${encodeURIComponent(JSON.stringify(manifest))}`;
}
