import type { Platform } from "../../src/envelope/platform.ts";
import type { TrueconfSettings } from "./settings.ts";

export default {
  name: "trueconf",
  title: "TrueConf",
  colour: "light-dark(#06759a, #5cc3e6)",
  settings: async () => (await import("./settings.ts")).trueconfSettings,
  createAdapter: async (settings, host) => (await import("./adapter.ts")).createTrueconfAdapter(settings, host),
  setup: {
    preparation: ["Create an ordinary user for the bot in the control panel, and add it to the chats to be linked."],
    required: [{ key: "url", label: "Server address" }],
    logins: [
      {
        title: "With a login and a password",
        fields: [
          { key: "username", label: "The bot's login" },
          { key: "password", label: "The bot's password", variable: "TRUECONF_PASSWORD" },
        ],
      },
      { fields: [{ key: "token", label: "A ready token", variable: "TRUECONF_TOKEN" }] },
    ],
    extras: [{ key: "oauth_client_id", label: "OAuth application's id" }],
  },
  dialects: {
    "trueconf-html": {
      async reader() {
        const { readTrueconf } = await import("./dialect.ts");
        return (html) => readTrueconf(html, "html");
      },
      write: async (tree) => (await import("./dialect.ts")).writeTrueconf(tree),
    },
  },
} satisfies Platform<TrueconfSettings>;
