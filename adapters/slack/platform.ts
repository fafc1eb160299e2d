import type { Platform } from "../../src/envelope/platform.ts";
import { parseJsonInput } from "../../src/lib/json.ts";
import type { SlackSettings } from "./settings.ts";

export default {
  name: "slack",
  title: "Slack",
  colour: "light-dark(#7f3488, #d79be0)",
  settings: async () => (await import("./settings.ts")).slackSettings,
  createAdapter: async (settings, host) => (await import("./adapter.ts")).createSlackAdapter(settings, host),
  setup: {
    async manifest(requestUrl) {
      const { createAppLink, slackManifest } = await import("./manifest.ts");
      const manifest = slackManifest({ requestUrl });
      return {
        manifest: JSON.stringify(manifest, null, 2),
        invitation: `\nThis link creates a Slack app from that manifest:\n\n${createAppLink(manifest)}\n`,
      };
    },
    preparation: [
      "1. Open the link above, choose your workspace, and create the app.",
      "2. Under Install App, install it. That shows the bot token.",
      "3. Under Basic Information > App-Level Tokens, generate one with the scope connections:write.",
      "4. In each private channel to be linked, type /invite @chatspan. The bot joins public ones by itself.",
    ],
    required: [{ key: "bot_token", label: "Bot token (xoxb-…)", variable: "SLACK_BOT_TOKEN" }],
    logins: [
      {
        title: "Socket Mode",
        fields: [{ key: "app_token", label: "App-level token (xapp-…)", variable: "SLACK_APP_TOKEN" }],
      },
      { fields: [{ key: "signing_secret", label: "Signing secret", variable: "SLACK_SIGNING_SECRET" }] },
    ],
    extras: [{ key: "api_url", label: "Address of the Web API" }],
  },
  dialects: {
    "slack-mrkdwn": {
      reader: async () => (await import("./dialect/mrkdwn-read.ts")).readMrkdwn,
      write: async (tree) => (await import("./dialect/mrkdwn-write.ts")).writeMrkdwn(tree),
    },
    "slack-blocks": {
      async reader() {
        const { readSlackMessage } = await import("./dialect/read.ts");
        return (input) => readSlackMessage(asMessage(parseJsonInput(input)));
      },
      write: async (tree) => JSON.stringify((await import("./dialect/rich-text-write.ts")).writeRichText(tree)),
    },
  },
  readLink(link) {
    const [, room, seconds, micros] = /\/archives\/(\w+)\/p(\d+)(\d{6})\b/.exec(link) ?? [];
    return room ? { nativeId: `${seconds}.${micros}`, room } : undefined;
  },
} satisfies Platform<SlackSettings>;

/** A whole message is taken too, as Block Kit Builder and the API give it. */
function asMessage(json: unknown): object {
  if (Array.isArray(json)) return { blocks: json };
  const message: Record<string, unknown> = Object(json);
  if (Array.isArray(message.blocks) || Array.isArray(message.attachments)) return message;
  throw new Error('slack-blocks must be a JSON array of blocks, or a message with "blocks" or "attachments"');
}
