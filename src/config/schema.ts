import { z } from "zod";
import { accountSchemas } from "../../adapters/registry.ts";
import { filePath, secret, serverUrl } from "../lib/settings.ts";
import { DEFAULTS } from "../links/bridge.ts";
import { bridgeHooks, commandSettings, webhookSettings } from "./hooks.ts";
import { oidcSettings } from "./oidc.ts";
import {
  accountName,
  address,
  addressRange,
  count,
  delay,
  duration,
  pattern,
  size,
  template,
  timeSpan,
  timeZone,
  toggle,
  urlName,
  volume,
} from "./units.ts";

const room = z.strictObject({
  account: accountName.describe("A name under `accounts`."),
  room: z.string().min(1).meta({ description: "The room's id, name or link.", roomName: true }),
  mode: z
    .enum(["both", "source", "target"])
    .default("both")
    .describe("A `source` room is only read; a `target` room is only written to."),
  encrypted: toggle(
    false,
    "Lets the bot read and write this room when it is encrypted, and pass on what is said there.",
  ),
});

const bridge = z.strictObject({
  rooms: z.array(room).min(1).describe("The rooms that mirror each other: two or more, unless it has hooks."),
  author_template: template("name", "platform", "account", "bridge")
    .default(DEFAULTS.author_template)
    .describe("How a copy names its author, from `{name}`, `{platform}`, `{account}` and `{bridge}`."),
  mass_mentions: toggle(DEFAULTS.mass_mentions, "Lets a real @all, @room or @channel notify the other sides."),
  moderation: toggle(
    DEFAULTS.moderation,
    "Deleting a copy also deletes the other copies, and the original where the bot may.",
  ),
  file_quota: volume
    .optional()
    .describe("The file volume that it may deliver in a month. It warns at 80%; what does not fit becomes a notice."),
  archive: z
    .strictObject({ retention: timeSpan.describe("How long a message stays in the archive.") })
    .optional()
    .describe("Keeps the text of its messages, for the console's search."),
  mirror: z
    .strictObject({
      files: toggle(DEFAULTS.mirror.files, "Files. When off, only a file's name crosses."),
      threads: toggle(DEFAULTS.mirror.threads, "Threads and replies. When off, they arrive as ordinary messages."),
      reactions: toggle(DEFAULTS.mirror.reactions, "Reactions."),
      edits: toggle(DEFAULTS.mirror.edits, "Edits."),
      deletes: toggle(DEFAULTS.mirror.deletes, "Deletes."),
      pins: toggle(DEFAULTS.mirror.pins, "Pins."),
      typing: toggle(DEFAULTS.mirror.typing, "Typing."),
      calls: toggle(DEFAULTS.mirror.calls, "The start of a call or huddle."),
      locations: toggle(DEFAULTS.mirror.locations, "Locations."),
      membership: toggle(DEFAULTS.mirror.membership, "Joins and leaves."),
      topics: toggle(DEFAULTS.mirror.topics, "Changes of topic and title."),
    })
    .prefault({}),
  ignore: z
    .strictObject({
      authors: z.array(z.string().min(1)).default([]).describe("User ids or display names whose messages stay."),
      bots: toggle(false, "Keeps other bots' messages from crossing."),
      patterns: z
        .array(pattern)
        .default([])
        .describe("Regular expressions; a message whose text matches one stays. Each has a time limit."),
    })
    .prefault({}),
  hooks: bridgeHooks,
});

export const configSchema = z.strictObject({
  data_dir: filePath("Holds the embedded database, the file spool and generated secrets.").default("./data"),
  database: secret("URL of an external PostgreSQL. Omitted: an embedded one in `data_dir`.")
    .regex(/^postgres(ql)?:\/\//, "write postgres://USER:PASSWORD@HOST:5432/NAME, with the password percent-encoded")
    .optional(),
  log: z
    .strictObject({
      level: z.enum(["debug", "info", "warn", "error"]).default("info").describe("The least severe level written."),
      format: z.enum(["auto", "json", "text"]).default("auto").describe("`auto` is text on a terminal, else JSON."),
    })
    .prefault({}),
  http: z
    .strictObject({
      listen: address.prefault("127.0.0.1:8480").describe("Address for health, metrics and the console."),
      public_listen: address.optional().describe("A second address that serves only the public routes."),
      public_url: serverUrl("The address at which the outside world reaches the public routes.").optional(),
      trusted_proxies: z
        .array(addressRange)
        .default([])
        .describe("Addresses or ranges of your reverse proxies. Only their `X-Forwarded-For` is believed."),
      admin_token: secret("Token for the console and its API. Omitted: generated, and kept in `data_dir`.").optional(),
      oidc: oidcSettings.optional().describe("Sign-in to the console through OpenID Connect, in place of the token."),
      session: duration("12h", "How long a sign-in to the console lasts."),
    })
    .prefault({}),
  accounts: z
    .record(urlName, z.discriminatedUnion("platform", await accountSchemas()))
    .describe("Bot accounts, under names of your choice."),
  bridges: z
    .record(z.string().min(1), bridge)
    .default({})
    .describe("Sets of linked rooms, under names of your choice."),
  people: z
    .array(z.record(accountName, z.string().min(1)))
    .default([])
    .describe("One person's user ids, by account name, so that mentions reach them."),
  alerts: room
    .pick({ account: true, room: true, encrypted: true })
    .optional()
    .describe("A room that hears of held rooms, failures and expiring tokens."),
  webhooks: webhookSettings,
  commands: commandSettings,
  files: z
    .strictObject({
      max_size: size("100MB", "A larger file becomes a notice."),
      hold: delay("10s", "How long a post's files may hold up their room's talk. Never longer than `wait`."),
      wait: delay("5m", "How long a file is tried before it becomes a notice."),
      spool_size: size("2GB", "Disk space for files on their way."),
    })
    .prefault({}),
  delivery: z
    .strictObject({
      retry_min: duration("500ms", "The first wait after a failure; it doubles each time."),
      retry_max: duration("30s", "The longest wait between attempts."),
      step_aside_after: delay("20s", "How long a failing message holds up its room before a later one is tried."),
      give_up_after: delay("1h", "How long a message that has stepped aside is retried before it is reported."),
      alert_after: duration("2m", "How long a room's next message may wait before the room is reported as behind."),
      max_parts: count(12, "The most text posts that one message becomes. What does not fit follows as a text file."),
      late_after: delay("2m", "A message that arrives later than this is marked with its time."),
      time_zone: timeZone.prefault("UTC").describe("IANA time zone of those marks."),
      tally_delay: delay("2s", "How long reactions are gathered before a tally is edited."),
    })
    .prefault({}),
  catch_up: z
    .strictObject({
      wait: delay("60s", "How long live messages wait for their room's missed ones."),
      interval: duration("5m", "How often history is read to find silent gaps."),
      window: delay("1h", "How far back missed edits and deletes are looked for."),
    })
    .prefault({}),
  retention: z
    .strictObject({
      mappings: duration(
        "365d",
        "How long a message stays editable, deletable and open to replies, from its last edit.",
      ),
      failures: duration("30d", "How long an undelivered message, with its text, is kept."),
      usage: duration("400d", "How long the daily figures of traffic are kept."),
      audit: duration("365d", "How long an entry of the audit log is kept."),
    })
    .prefault({}),
  cluster: z
    .strictObject({
      lease: duration("10s", "How long a silent instance keeps its accounts before another takes them."),
    })
    .prefault({}),
});

/** Durations are in ms, sizes in bytes and paths absolute. */
export type Config = z.infer<typeof configSchema>;
