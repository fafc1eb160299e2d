import { demand } from "./errors.ts";
import type { App, Channel, Workspace } from "./workspace.ts";

export const ALL_SCOPES = [
  ...["channels:history", "channels:join", "channels:read", "groups:history", "groups:read"],
  ...["chat:write", "chat:write.customize", "files:read", "files:write", "pins:read", "pins:write"],
  ...["reactions:read", "reactions:write", "usergroups:read", "users:read"],
];

/** One authenticated request to the Web API. */
export interface Call {
  workspace: Workspace;
  app: App;
  args: Record<string, string | undefined>;
}

export type Methods = Record<string, (call: Call) => object | undefined>;

export const isTrue = (argument: string | undefined) => argument === "true" || argument === "1";

export const hasScope = (app: App, scope: string) => app.scopes?.has(scope) ?? true;

export function needScope({ app }: Call, scope: string) {
  demand(hasScope(app, scope), "missing_scope", { needed: scope });
}

/** `channels:RIGHT` or `groups:RIGHT`, as the channel demands. */
export function needChannelScope(call: Call, channel: Channel, right: "read" | "history") {
  needScope(call, `${channel.isPrivate ? "groups" : "channels"}:${right}`);
}

/** A private channel does not exist for those outside it. */
export function visibleChannel({ workspace, app, args }: Call, id = args.channel) {
  const channel = workspace.channels.get(id ?? "");
  demand(channel && (!channel.isPrivate || channel.members.has(app.id)), "channel_not_found");
  return channel;
}

export function joinedChannel(call: Call, id = call.args.channel) {
  const channel = visibleChannel(call, id);
  demand(channel.members.has(call.app.id), "not_in_channel");
  return channel;
}

export function writableChannel(call: Call, scope: string, id = call.args.channel) {
  needScope(call, scope);
  const channel = joinedChannel(call, id);
  demand(!channel.archived, "is_archived");
  demand(!channel.readOnly, "restricted_action_read_only_channel");
  return channel;
}
