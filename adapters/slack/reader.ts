import { isDeepStrictEqual } from "node:util";
import type { Author, Edit, FileRef, Post, RoomEvent } from "../../src/envelope/events.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Log } from "../../src/envelope/host.ts";
import { type RoomId, type UserId, userId } from "../../src/envelope/ids.ts";
import { nameMentions } from "../../src/format/mentions.ts";
import { writeText } from "../../src/format/text.ts";
import { type Mention, paragraph, type RichText, text } from "../../src/format/tree.ts";
import { isBlank, mapInlines } from "../../src/format/walk.ts";
import { readMrkdwn } from "./dialect/mrkdwn.ts";
import { readSlackMessage } from "./dialect/read.ts";
import { fileRef } from "./download.ts";
import { type Names, type Profile, pictureOf, profileOf } from "./names.ts";
import { type SlackFile, type SlackMessage, timeOf } from "./schemas.ts";

/** Slack's own remarks. A message of any other subtype, even an unknown one, is a post. */
const NOT_A_POST = /^(channel_|group_|message_|bot_(add|remove)$|(un)?pinned_item$|huddle_thread$|tombstone$|ekm_)/;

const isPost = ({ subtype = "", hidden }: SlackMessage): boolean => !hidden && !NOT_A_POST.test(subtype);

export const isTombstone = (message: SlackMessage): boolean => message.subtype === "tombstone";

const isLink = (file: SlackFile): boolean => file.mode === "external" || file.is_external === true;

/** What a message says. Unfurls, block ids and reply counts are no part of it. */
function contentOf(message: SlackMessage): { body: RichText; files: SlackFile[] } {
  const forwarded = message.attachments?.flatMap((it) => (it.is_share && it.files) || []) ?? [];
  const all = [...(message.files ?? []), ...forwarded].filter((file) => file.mode !== "tombstone");
  // An external file has no bytes in Slack: it is a link to another service.
  const links = all.filter(isLink).map(({ title, name, url_private: link }) => {
    return paragraph(text(title ?? name ?? link ?? "file", link && /^https?:/.test(link) ? { link } : undefined));
  });
  return { body: [...readSlackMessage(message), ...links], files: all.filter((file) => !isLink(file)) };
}

const idsOf = (files: readonly SlackFile[]): string[] => files.map((file) => file.id);

/** For `catch`: a message that cannot be read is skipped, but a reading that was cut short must be done again. */
export const skippingUnreadable =
  (log: Log, room: RoomId) =>
  (error: unknown): undefined => {
    if (error instanceof Failure) throw error;
    log.warn({ room, error: error instanceof Error ? error.name : "unknown" }, "Skipped an unreadable Slack message");
  };

/** Turns one room's messages into events, waiting for names until a deadline. */
export class Reader {
  readonly #names: Names;
  readonly #room: RoomId;
  readonly #deadline: number;

  constructor(names: Names, room: RoomId, deadline: number) {
    this.#names = names;
    this.#room = room;
    this.#deadline = deadline;
  }

  /** A message as it stands, live or in history. */
  async event(message: SlackMessage): Promise<RoomEvent | undefined> {
    const { ts: id, subtype } = message;
    const where = { room: this.#room, at: timeOf(id) };
    switch (subtype?.replace(/^group_/, "channel_")) {
      case "channel_join":
      case "channel_leave": {
        const joined = subtype?.endsWith("_join") === true;
        return { kind: "membership", ...where, id, author: await this.#author(message), joined };
      }
      case "channel_topic": {
        const topic = writeText(await this.#named(readMrkdwn(message.topic ?? "")));
        return { kind: "topic", ...where, id, author: await this.#author(message), field: "topic", text: topic };
      }
      case "channel_name": {
        const author = await this.#author(message);
        return { kind: "topic", ...where, id, author, field: "title", text: message.name ?? "" };
      }
      case "huddle_thread":
        return { kind: "call", ...where, id, author: await this.#author({ ts: id, user: message.room?.created_by }) };
      case "tombstone":
        return { kind: "delete", ...where, target: id };
      default:
        return this.post(message);
    }
  }

  async post(message: SlackMessage): Promise<Post | undefined> {
    if (!isPost(message)) return undefined;
    const content = contentOf(message);
    if (isBlank(content.body) && content.files.length === 0) return undefined;
    const [author, body, files] = await Promise.all([
      this.#author(message),
      this.#named(content.body),
      Promise.all(content.files.map((file) => this.#file(file))),
    ]);
    const { ts, thread_ts: thread = ts, subtype } = message;
    return {
      kind: "post",
      room: this.#room,
      at: timeOf(ts),
      id: ts,
      author,
      body,
      ...toneOf(message),
      ...(files.length > 0 && { files }),
      ...(thread !== ts && { thread }),
      ...(subtype === "thread_broadcast" && { broadcast: true }),
      ...(message.edited && { edited: true }),
    };
  }

  /** Slack reports unfurls and reply counts as changes too, and its `edited` mark has only whole seconds. */
  async edit(message: SlackMessage, previous: SlackMessage | undefined, at: number): Promise<Edit | undefined> {
    if (!isPost(message)) return undefined;
    const content = contentOf(message);
    const before = previous && contentOf(previous);
    const fileIds = idsOf(content.files);
    if (before && isDeepStrictEqual([before.body, idsOf(before.files)], [content.body, fileIds])) return undefined;
    const [author, body] = await Promise.all([this.#author(message), this.#named(content.body)]);
    return { kind: "edit", room: this.#room, at, target: message.ts, author, body, fileIds, ...toneOf(message) };
  }

  person(user: UserId): Promise<Author> {
    return this.#author({ user });
  }

  async #author(message: Partial<SlackMessage>): Promise<Author> {
    const { user, bot_id, username, bot_profile, user_profile } = message;
    const id = user ?? bot_id ?? userId("USLACKBOT");
    const stated: Profile = bot_id
      ? { name: username ?? bot_profile?.name, avatarUrl: pictureOf(message.icons ?? bot_profile?.icons) }
      : profileOf({ profile: user_profile });
    const speaksForItself = bot_id !== undefined && (username !== undefined || (!user && stated.name !== undefined));
    // With both a user and a bot id, it may be a person who writes through an app.
    const known = speaksForItself ? {} : await this.#names.get(id === bot_id ? "bot" : "user", id, this.#deadline);
    const avatarUrl = known.avatarUrl ?? stated.avatarUrl;
    const bot = id === "USLACKBOT" || (known.bot ?? bot_id !== undefined);
    return { id, name: known.name ?? stated.name ?? id, ...(avatarUrl && { avatarUrl }), ...(bot && { bot }) };
  }

  #named(body: RichText): Promise<RichText> {
    // A channel's label is not trusted: only a look-up can tell that the channel is public.
    const unlabelled = mapInlines(body, (inline) => (inline.type === "room" ? { ...inline, name: "" } : inline));
    return nameMentions(unlabelled, (mention) => this.#nameOf(mention));
  }

  async #nameOf(mention: Mention): Promise<string | undefined> {
    switch (mention.type) {
      case "user":
        return (await this.#names.get("user", mention.id, this.#deadline)).name;
      case "room":
        return (await this.#names.get("channel", mention.id, this.#deadline)).name;
      case "group":
        return (await this.#names.get("groups", "all", this.#deadline)).handles?.get(mention.id);
      case "everyone":
        return mention.name;
    }
  }

  async #file(file: SlackFile): Promise<FileRef> {
    if (file.file_access !== "check_file_info") return fileRef(file);
    return fileRef({ ...file, ...(await this.#names.get("file", file.id, this.#deadline)) });
  }
}

const toneOf = (message: SlackMessage): Pick<Post, "tone"> =>
  message.subtype === "me_message" ? { tone: "action" } : {};
