import { z } from "zod";
import type { Author, Edit, IgnoreReason, Pin, Post, RoomEvent, Topic } from "../../src/envelope/events.ts";
import type { Host } from "../../src/envelope/host.ts";
import { type MessageId, type RoomId, type UserId, userId } from "../../src/envelope/ids.ts";
import { nameMentions } from "../../src/format/mentions.ts";
import { isBlank } from "../../src/format/tree.ts";
import { resolveGhosts } from "./appservice/mentions.ts";
import type { Avatars } from "./avatars.ts";
import { trailOf } from "./echoes.ts";
import { isMessage, POLL_END, readContent, type Said, unreadable } from "./read-content.ts";
import type { Rooms } from "./rooms.ts";
import {
  type Content,
  contentSchema,
  ENCRYPTED,
  editedContent,
  eventIdSchema,
  isRedacted,
  lenient,
  type MatrixEvent,
  redactionTarget,
  relationOf,
  textAt,
} from "./schemas.ts";
import type { Session } from "./session.ts";

/** An upgrade copies the old room's name and topic within this time, and those are no changes. */
const SETTING_UP_MS = 10_000;

const pinsSchema = z.array(lenient(eventIdSchema)).catch([]);

export const pinsIn = (content: Content | undefined): MessageId[] =>
  pinsSchema.parse(content?.pinned).filter((id) => id !== undefined);

/** A reaction with a picture has its address as the key, which means nothing elsewhere, and mostly a name beside it. */
function customEmojiIn(content: Content): string {
  const name = textAt(content, "shortcode") ?? textAt(content, "com.beeper.reaction.shortcode");
  return `:${name?.replaceAll(":", "") || "emoji"}:`;
}

/** What is remembered of an event, for those that point at it later. */
export interface Outline {
  readonly type: string;
  readonly isState: boolean;
  readonly isEncrypted: boolean;
  /** The event that this one is an edit of. */
  readonly edits: MessageId | undefined;
}

export function outlineOf(event: MatrixEvent): Outline {
  const { rel_type, event_id } = relationOf(event);
  return {
    type: event.type,
    isState: event.state_key !== undefined,
    isEncrypted: event.wasEncrypted ?? event.type === ENCRYPTED,
    edits: rel_type === "m.replace" ? event_id : undefined,
  };
}

export interface TranslatorParts {
  readonly host: Host;
  readonly session: Session;
  readonly rooms: Rooms;
  readonly avatars: Avatars;
}

/** What an event comes to, or why it comes to nothing. */
export type Translation = RoomEvent | RoomEvent[] | IgnoreReason;

/** Turns one room's Matrix events into the envelope's, from what is already known: it makes no request. */
export function createTranslator(room: RoomId, parts: TranslatorParts, recall: (id: MessageId) => Outline | undefined) {
  const { host, session, rooms, avatars } = parts;

  /** The post that this event is, with the given content: its own, or its latest edit's. */
  async function readPost(event: MatrixEvent, content: Content): Promise<Post | undefined> {
    const { rel_type, event_id: parent, is_falling_back, "m.in_reply_to": reply } = relationOf(event);
    const said = await saidIn(event, content, reply !== undefined && content === event.content);
    if (!said) return undefined;
    const thread = rel_type === "m.thread" ? parent : undefined;
    // In a thread, a reply that is falling back is only there for clients without threads.
    const answered =
      thread && is_falling_back ? undefined : (reply?.event_id ?? (event.type === POLL_END ? parent : undefined));
    return {
      kind: "post",
      room,
      at: event.origin_server_ts,
      id: event.event_id,
      author: authorOf(event.sender, said),
      ...said,
      replyTo: answered && originalOf(answered),
      thread,
      trail: trailOf(event),
    };
  }

  /** The relay checks that the author is the same. An original that is not known gets the benefit of the doubt. */
  async function readEdit(event: MatrixEvent): Promise<Edit | IgnoreReason> {
    const { event_id: target } = relationOf(event);
    const content = contentSchema.safeParse(event.content["m.new_content"]).data;
    if (!target || !content) return "malformed";
    const original = recall(target);
    if (original && (![event.type, ENCRYPTED].includes(original.type) || original.isState || original.edits))
      return "unauthorized";
    // A server could forge an edit that is not encrypted.
    if (original?.isEncrypted && !event.wasEncrypted) return "unauthorized";
    const said = await saidIn(event, content, false);
    if (!said) return "empty";
    const { body, tone } = said;
    return { kind: "edit", room, at: event.origin_server_ts, target, author: authorOf(event.sender, said), body, tone };
  }

  /** Undefined where nothing is said. */
  async function saidIn(event: MatrixEvent, content: Content, isReply: boolean): Promise<Said | undefined> {
    if (!isMessage(event.type, event.content) || Object.keys(content).length === 0) return undefined;
    const said = await read(event, content, isReply).catch(() => undefined);
    if (said) return isBlank(said.body) && !said.files && !said.location ? undefined : said;
    host.log.warn({ room, event: event.event_id }, "cannot read a Matrix message");
    return unreadable(event.type, content);
  }

  async function read({ type, sender }: MatrixEvent, content: Content, isReply: boolean): Promise<Said | undefined> {
    const mayNotifyAll = rooms.stateOf(room)?.mayNotifyAll(sender) ?? false;
    const said = readContent(type, content, { isReply, mayNotifyAll });
    if (!said) return undefined;
    const nameOf = (user: string): string | undefined => rooms.members.nameOf(room, user);
    const body = await nameMentions(said.body, async (it) => (it.type === "user" ? nameOf(it.id) : undefined));
    return { ...said, body: await resolveGhosts(body, content, nameOf, { session, state: host.state }) };
  }

  function stateChange(event: MatrixEvent): Translation {
    const { type, state_key: key = "", content, event_id: id, origin_server_ts: at } = event;
    if (type === "m.room.member") {
      const joined = content.membership === "join";
      // A change of name or picture goes from join to join.
      if (joined === (event.unsigned?.prev_content?.membership === "join")) return "unsupported";
      return { kind: "membership", room, at, id, author: authorOf(userId(key)), joined };
    }
    if (key !== "") return "unsupported";
    if (type === "m.room.topic") return readTopic(event, "topic", "topic");
    if (type === "m.room.name") return readTopic(event, "name", "title");
    return type === "m.room.pinned_events" ? readPins(event) : "unsupported";
  }

  function readTopic(event: MatrixEvent, key: string, field: Topic["field"]): Translation {
    const { event_id: id, origin_server_ts: at, unsigned } = event;
    const text = textAt(event.content, key) ?? "";
    const upgrade = rooms.stateOf(room)?.predecessor;
    const isCarriedOver = upgrade && !unsigned?.prev_content && at - upgrade.at < SETTING_UP_MS;
    if (isCarriedOver || text === (textAt(unsigned?.prev_content, key) ?? "")) return "duplicate";
    return { kind: "topic", room, at, id, author: authorOf(event.sender), field, text };
  }

  function readPins({ content, unsigned, sender: by, origin_server_ts: at }: MatrixEvent): Pin[] | IgnoreReason {
    const [before, after] = [new Set(pinsIn(unsigned?.prev_content)), new Set(pinsIn(content))];
    const changed = [...new Set([...before, ...after])].filter((id) => before.has(id) !== after.has(id));
    if (changed.length === 0) return "duplicate";
    return changed.map((target) => ({ kind: "pin", room, at, target, by, pinned: after.has(target) }));
  }

  /** Some clients point at the edit that they show. */
  function originalOf(id: MessageId): MessageId {
    return recall(id)?.edits ?? id;
  }

  /** Matrix does not mark bots, but only they send notices. */
  function authorOf(id: UserId, said?: Said): Author {
    const name = rooms.members.nameOf(room, id) ?? id;
    const avatarUrl = avatars.urlOf(rooms.members.pictureOf(room, id));
    return { id, name, ...(avatarUrl && { avatarUrl }), ...(said?.tone === "notice" && { bot: true }) };
  }

  async function asItStands(event: MatrixEvent): Promise<Post | undefined> {
    const { isState, edits } = outlineOf(event);
    if (isState || edits || isRedacted(event)) return undefined;
    const content = editedContent(event);
    const edited = content && (await readPost(event, content));
    return edited ? { ...edited, edited: true } : readPost(event, event.content);
  }

  return {
    asItStands,

    /** Redacting an edit brings back the version before it. */
    async reverted(original: MatrixEvent, redaction: MatrixEvent): Promise<Edit | "deleted"> {
      const post = await asItStands(original);
      if (!post) return "deleted";
      const { id: target, author, body, tone } = post;
      return { kind: "edit", room, at: redaction.origin_server_ts, target, author, body, tone };
    },

    async translate(event: MatrixEvent): Promise<Translation> {
      const { sender: by, event_id: id } = event;
      const here = { room, at: event.origin_server_ts };
      const redacted = redactionTarget(event);
      if (redacted) return { kind: "delete", ...here, target: redacted, by };
      if (isRedacted(event)) return "deleted";

      const call = rooms.calls.startedBy(room, event);
      if (call) return { kind: "call", ...here, id: call, author: authorOf(by) };
      if (event.state_key !== undefined) return stateChange(event);

      const { rel_type, event_id: target, key } = relationOf(event);
      if (event.type === "m.reaction") {
        if (rel_type !== "m.annotation" || !target || !key) return "malformed";
        const emoji = key.startsWith("mxc://") ? customEmojiIn(event.content) : key;
        return {
          kind: "reaction",
          ...here,
          id,
          target: originalOf(target),
          by,
          author: authorOf(by),
          emoji,
          added: true,
        };
      }
      if (!isMessage(event.type, event.content)) return "unsupported";
      return rel_type === "m.replace" ? readEdit(event) : ((await readPost(event, event.content)) ?? "empty");
    },
  };
}
