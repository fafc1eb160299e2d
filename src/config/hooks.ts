import { z } from "zod";
import { EVENT_NAMES } from "../../adapters/webhook/settings.ts";
import { hookName } from "../features/hooks/settings.ts";
import { commonAccountKeys, filePath, secret } from "../lib/settings.ts";
import { addressRange, count, duration, pattern, size, toggle } from "./units.ts";

const SHORTEST_TOKEN = 16;
// The router takes no longer segment.
const LONGEST_TOKEN = 500;

const name = hookName.describe("Unique among the bridge's hooks of this kind. Posts are shown under it.");

const token = secret(`The last part of its URL: at least ${SHORTEST_TOKEN} characters.`)
  .min(SHORTEST_TOKEN)
  .max(LONGEST_TOKEN)
  .regex(/^[^\s/?#%\\]*$/, "leave out spaces and / ? # % \\, which cannot stand in a URL");

const incoming = z.strictObject({
  name,
  token,
  secret: secret("What GitHub, Jira or Telegram must prove that they know.").optional(),
  mass_mentions: toggle(false, "Lets a post that asks for it notify everyone."),
});

const widget = z.strictObject({
  name,
  token,
  enabled: toggle(true, "When off, updates are refused."),
});

const outgoing = z.strictObject({
  name: hookName.describe("Unique among the bridge's outgoing hooks, and sent as `webhookId`."),
  url: z
    .url({ protocol: /^https?$/, error: "write a web address, such as https://audit.example.org/in" })
    .meta({ description: "Where events are posted.", secret: true }),
  secret: secret("Signs each request.").optional(),
  events: z.array(z.enum(EVENT_NAMES)).default([]).describe("Only these events. Omitted: all."),
  authors: z.array(z.string().min(1)).default([]).describe("Only what these user ids or display names do."),
  pattern: pattern.optional().describe("Only events whose text matches this regular expression."),
  headers: z
    .record(
      z.string().regex(/^(?!(content-length|transfer-encoding|connection|keep-alive|upgrade|expect)$)[\w-]+$/i, {
        error: "write the name of a header that is not about the connection, such as Authorization",
      }),
      secret("Its value.").regex(/^[ -~]*$/, "use only printable ASCII, on one line"),
    )
    .default({})
    .describe("More request headers, by name."),
  ca_file: filePath("File with the certificates of a private CA, trusted for this hook only.")
    .meta({ certificates: true })
    .optional(),
  proxy: commonAccountKeys.proxy.describe("As for an account."),
});

export const bridgeHooks = z
  .strictObject({
    incoming: z.array(incoming).default([]).describe("URLs that post to the bridge's rooms."),
    widgets: z.array(widget).default([]).describe("URLs that keep one status message current in each room."),
    outgoing: z.array(outgoing).default([]).describe("URLs that are told what happens in the rooms."),
  })
  .prefault({});

export const webhookSettings = z
  .strictObject({
    posts_per_minute: count(60, "Requests that an incoming hook takes, on each instance."),
    widget_posts_per_minute: count(30, "Updates that a widget takes, on each instance."),
    requests_per_minute: count(120, "Requests to hooks and widgets from one client address, on each instance."),
    max_size: size("25MB", "The largest post, with its uploaded and fetched files."),
    max_attachments: count(10, "Files in one post."),
    timeout: duration(
      "30s",
      "The time for a body to arrive, for its files to be fetched, and for a receiver to answer.",
    ),
    allow_addresses: z
      .array(addressRange)
      .default([])
      .describe("Private addresses or ranges from which attachments and avatars may be fetched."),
  })
  .prefault({});

export const commandSettings = z
  .strictObject({
    enabled: toggle(true, "Answers commands that are addressed to a bot."),
    unlinked_rooms: toggle(false, "Also in rooms that have the bot but are in no bridge."),
    webhooks: z
      .enum(["admins", "anyone", "nobody"])
      .default("admins")
      .describe("Who in a room may create, list and revoke its hooks."),
  })
  .prefault({});
