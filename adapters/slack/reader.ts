import { isDeepStrictEqual } from "node:util";
import type { Author, Edit, IgnoreReason, Post, RoomEvent } from "../../src/envelope/events.ts";
import { Failure } from "../../src/envelope/failure.ts";
import { type RoomId, type UserId, userId } from "../../src/envelope/ids.ts";
import { nameMentions } from "../../src/format/mentions.ts";
import { unreadableBody } from "../../src/format/phrases.ts";
import { writeText } from "../../src/format/text.ts";
import { isBlank, type Mention, mapInlines, type RichText } from "../../src/format/tree.ts";
import { type Context, isOwn } from "./account.ts";
import { type Content, contentOf, filesOf } from "./content.ts";
import { readMrkdwn } from "./dialect/mrkdwn-read.ts";
import { fileRef } from "./download.ts";
import { trailOf } from "./echoes.ts";
import { type Names, type Profile, pictureOf, profileOf } from "./names.ts";
import { type SlackFile, type SlackMessage, timeOf } from "./schemas.ts";

/** An event, or why there is none. */
export type Reading<Event = RoomEvent> = Event | IgnoreReason;

/** Slack's own remarks. A message of any other subtype, even an unknown one, is a post. */
const NOT_A_POST =
  /^(channel_|group_|message_(changed|deleted|replied)$|bot_(add|remove)$|(un)?pinned_item$|huddle_thread$|tombstone$|ekm_)/;

const isPost = ({ subtype = "", hidden }: SlackMessage): boolean => !hidden && !NOT_A_POST.test(subtype);

export const isTombstone = (message: SlackMessage): boolean => message.subtype === "tombstone";

const idsOf = (files: readonly SlackFile[]): string[] => files.map((file) => file.id);

/** Turns one room's messages into events, waiting for names for a limited time. */
export function createReader(context: Context, names: Names, room: RoomId, namesMs: number) {
  const deadline = context.host.clock.monotonic() + namesMs;

  async function readRemark(message: SlackMessage): Promise<Reading> {
    const { ts: id, subtype } = message;
    const where = { room, at: timeOf(id) };
    switch (subtype?.replace(/^group_/, "channel_")) {
      case "channel_join":
      case "channel_leave": {
        const joined = subtype?.endsWith("_join") === true;
        return { kind: "membership", ...where, id, author: await authorOf(message), joined };
      }
      case "channel_topic": {
        const topic = writeText(await named(readMrkdwn(message.topic ?? "")));
        return { kind: "topic", ...where, id, author: await authorOf(message), field: "topic", text: topic };
      }
      case "channel_name": {
        const author = await authorOf(message);
        return { kind: "topic", ...where, id, author, field: "title", text: message.name ?? "" };
      }
      case "huddle_thread":
        return { kind: "call", ...where, id, author: await authorOf({ ts: id, user: message.room?.created_by }) };
      case "tombstone":
        return { kind: "delete", ...where, target: id };
      default:
        return "unsupported";
    }
  }

  async function readPost(message: SlackMessage): Promise<Reading<Post>> {
    if (!isPost(message)) return "unsupported";
    const said = await saidIn(message);
    if (typeof said === "string") return said;
    const { author, body } = said;
    if (isBlank(body) && said.files.length === 0) return "empty";
    const files = said.files.map(fileRef);
    const trail = author.bot || message.bot_id ? trailOf(message) : undefined;
    const { ts, thread_ts: thread = ts, subtype } = message;
    return {
      kind: "post",
      room,
      at: timeOf(ts),
      id: ts,
      author,
      body,
      ...toneOf(message),
      ...(files.length > 0 && { files }),
      ...(thread !== ts && { thread }),
      ...(subtype === "thread_broadcast" && { broadcast: true }),
      ...(message.edited && { edited: true }),
      ...(trail && !isOwn(message, context.self()) && { trail }),
    };
  }

  /** What a person sent and we cannot read leaves a line. A bot's controls and cards do not. */
  async function saidIn(message: SlackMessage): Promise<Reading<Omit<Content, "unread"> & { author: Author }>> {
    const [author, { body, files, unread }] = await Promise.all([
      authorOf(message),
      readContent(message).catch((error) => fault<Content>(error, { body: [], files: [], unread: true })),
    ]);
    if (!unread) return { author, body, files };
    if (author.bot) return isBlank(body) && files.length === 0 ? "unsupported" : { author, body, files };
    return { author, body: [...body, ...unreadableBody(message.subtype)], files };
  }

  async function readContent(message: SlackMessage): Promise<Content> {
    const content = contentOf(message, await Promise.all(filesOf(message).map((file) => described(file))));
    return { ...content, body: await named(content.body) };
  }

  /** A fault of ours costs only this message, but a reading that was cut short must be done again. */
  function fault<T>(error: unknown, instead: T): T {
    if (error instanceof Failure) throw error;
    const name = error instanceof Error ? error.name : "unknown";
    context.host.log.warn({ room, error: name }, "A Slack message could not be read");
    return instead;
  }

  async function authorOf(message: Partial<SlackMessage>): Promise<Author> {
    const { user, bot_id, username, bot_profile, user_profile } = message;
    const id = user ?? bot_id ?? userId("USLACKBOT");
    const stated: Profile = bot_id
      ? { name: username ?? bot_profile?.name, avatarUrl: pictureOf(message.icons ?? bot_profile?.icons) }
      : profileOf({ profile: user_profile });
    const speaksForItself = bot_id !== undefined && (username !== undefined || (!user && stated.name !== undefined));
    // With both a user and a bot id, it may be a person who writes through an app.
    const known = speaksForItself ? {} : await names.get(id === bot_id ? "bot" : "user", id, deadline);
    const avatarUrl = known.avatarUrl ?? stated.avatarUrl;
    const bot = id === "USLACKBOT" || (known.bot ?? bot_id !== undefined);
    return { id, name: known.name ?? stated.name ?? id, ...(avatarUrl && { avatarUrl }), ...(bot && { bot }) };
  }

  function named(body: RichText): Promise<RichText> {
    // A channel's label is not trusted: only a look-up can tell that the channel is public.
    const unlabelled = mapInlines(body, (inline) => (inline.type === "room" ? { ...inline, name: "" } : inline));
    return nameMentions(unlabelled, (mention) => nameOf(mention));
  }

  async function nameOf(mention: Mention): Promise<string | undefined> {
    switch (mention.type) {
      case "user":
        return (await names.get("user", mention.id, deadline)).name;
      case "room":
        return (await names.get("channel", mention.id, deadline)).name;
      case "group":
        return (await names.get("groups", "all", deadline)).handles?.get(mention.id);
      case "everyone":
        return mention.name;
    }
  }

  async function described(file: SlackFile): Promise<SlackFile> {
    if (file.file_access !== "check_file_info") return file;
    return { ...file, ...(await names.get("file", file.id, deadline)) };
  }

  return {
    post: readPost,
    /** A message as it stands, live or in history. */
    event(message: SlackMessage): Promise<Reading> {
      return isPost(message)
        ? readPost(message)
        : readRemark(message).catch((error) => fault<Reading>(error, "malformed"));
    },

    /** Slack reports unfurls and reply counts as changes too, and its `edited` mark has only whole seconds. */
    async edit(message: SlackMessage, previous: SlackMessage | undefined, at: number): Promise<Reading<Edit>> {
      if (!isPost(message)) return "unsupported";
      const gist = ({ body, files, unread }: Content): unknown => [body, idsOf(files), unread];
      if (previous && isDeepStrictEqual(gist(contentOf(previous)), gist(contentOf(message)))) return "duplicate";
      const said = await saidIn(message);
      if (typeof said === "string") return said;
      const { author, body } = said;
      const fileIds = idsOf(said.files);
      return { kind: "edit", room, at, target: message.ts, author, body, fileIds, ...toneOf(message) };
    },

    person(user: UserId): Promise<Author> {
      return authorOf({ user });
    },
  };
}

export type Reader = ReturnType<typeof createReader>;

const toneOf = (message: SlackMessage): Pick<Post, "tone"> =>
  message.subtype === "me_message" ? { tone: "action" } : {};
