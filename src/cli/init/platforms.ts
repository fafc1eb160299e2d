import type { AccountSettings } from "../../../adapters/registry.ts";

/** One key of an account, as `init` asks for it. */
export interface Field {
  readonly key: string;
  readonly label: string;
  /** Makes it a secret: the name under which it goes into .env. */
  readonly variable?: string;
}

export interface Platform {
  /** Also the name of its account, and the start of its flags. */
  readonly name: AccountSettings["platform"];
  readonly preparation: readonly string[];
  readonly required: readonly Field[];
  /** One of these is needed. Those without a title are for flags only. */
  readonly logins: readonly { readonly title?: string; readonly fields: readonly Field[] }[];
  /** Offered once something has gone wrong. */
  readonly extras: readonly Field[];
}

/** By key. */
export type Values = Record<string, string>;

const network = (prefix: string): Field[] => [
  { key: "ca_file", label: "File with your CA's certificate" },
  { key: "proxy", label: "Proxy (a URL, or none)", variable: `${prefix}_PROXY` },
];

const passwordLogin = (prefix: string): Platform["logins"][number] => ({
  title: "With a login and a password",
  fields: [
    { key: "username", label: "The bot's login" },
    { key: "password", label: "The bot's password", variable: `${prefix}_PASSWORD` },
  ],
});

export const PLATFORMS: readonly Platform[] = [
  {
    name: "trueconf",
    preparation: ["Create an ordinary user for the bot in the control panel, and add it to the chats to be linked."],
    required: [{ key: "url", label: "Server address" }],
    logins: [
      passwordLogin("TRUECONF"),
      { fields: [{ key: "token", label: "A ready token", variable: "TRUECONF_TOKEN" }] },
    ],
    extras: [...network("TRUECONF"), { key: "oauth_client_id", label: "OAuth application's id" }],
  },
  {
    name: "slack",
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
    extras: [...network("SLACK"), { key: "api_url", label: "Address of the Web API" }],
  },
  {
    name: "matrix",
    preparation: ["Register an ordinary user for the bot, and invite it to the rooms to be linked."],
    required: [{ key: "url", label: "Homeserver address" }],
    logins: [
      passwordLogin("MATRIX"),
      {
        title: "With an access token",
        fields: [{ key: "access_token", label: "The bot's access token", variable: "MATRIX_TOKEN" }],
      },
    ],
    extras: network("MATRIX"),
  },
];

export function fieldsOf({ required, logins, extras }: Platform): Field[] {
  return [...required, ...logins.flatMap((login) => login.fields), ...extras];
}

export const flagOf = ({ name }: Platform, key: string): string => `--${name}-${key.replaceAll("_", "-")}`;
