import { LRUCache } from "lru-cache";
import pLimit from "p-limit";
import type { Edit, Post, RoomEvent } from "../../src/envelope/events.ts";
import type { Problem } from "../../src/envelope/failure.ts";
import type { EventSink } from "../../src/envelope/host.ts";
import type { MessageId, RoomId, UserId } from "../../src/envelope/ids.ts";
import { holding } from "../../src/lib/bounded.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { whenFree } from "../../src/lib/event-loop.ts";
import type { Encryption } from "./crypto/encryption.ts";
import type { LateKeys } from "./crypto/late-keys.ts";
import { encryptedRoom } from "./rooms.ts";
import {
  type Batch,
  type Content,
  contentSchema,
  isCiphertext,
  isRedacted,
  type MatrixEvent,
  redactionTarget,
  relationOf,
} from "./schemas.ts";
import type { Timeline } from "./timeline.ts";
import { type Outline, outlineOf, type Translation, Translator, type TranslatorParts } from "./translator.ts";

const REMEMBERED_EVENTS = 20_000;
const LOOK_UPS_AT_ONCE = 4;

export interface Reading {
  readonly events: readonly RoomEvent[];
  /** Why some of the room's traffic could not be read. */
  readonly problem?: Problem;
  /** It stopped at the first ciphertext, which may not be decrypted yet. */
  readonly isCutShort: boolean;
}

interface Parts extends TranslatorParts {
  readonly timeline: Timeline;
  readonly encryption: Encryption;
  readonly lateKeys: LateKeys;
  readonly lookUpMs: number;
}

/** The content of an event's latest edit, which the server bundles with it. */
export function editedContent(event: MatrixEvent): Content | undefined {
  const edit = event.unsigned?.["m.relations"]?.["m.replace"];
  return edit?.sender === event.sender ? contentSchema.safeParse(edit.content["m.new_content"]).data : undefined;
}

/** Every timeline event is read here, whether a sync or a page brought it. */
export class Reader {
  readonly #parts: Parts;
  readonly #outlines = new LRUCache<string, Outline>(holding(REMEMBERED_EVENTS));
  #sink: EventSink | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** It is told of each event that comes to nothing. */
  reportTo(sink: EventSink): void {
    this.#sink = sink;
  }

  /** Whether all of this batch can be read, and without a request. */
  isSelfContained(room: RoomId, batch: Batch): boolean {
    if (this.#permitted(room, batch.events).length < batch.events.length) return false;
    const { events, users } = this.#unknowns(room, batch);
    return events.size === 0 && users.size === 0;
  }

  async read(room: RoomId, arrived: Batch, signal: AbortSignal): Promise<Reading> {
    const { encryption, lateKeys } = this.#parts;
    const permitted = this.#permitted(room, arrived.events);
    const batch = { ...arrived, events: await lateKeys.decryptAll(room, permitted, signal) };
    const fetched = await this.#lookUp(room, batch, signal);
    const events: RoomEvent[] = [];
    for (const event of batch.state) this.#observe(room, event);
    for (const event of batch.events) {
      const translated = await whenFree(() => this.#translate(room, event, fetched.get(this.#unedited(room, event))));
      if (typeof translated === "string") this.#sink?.ignore(translated, room, event.event_id);
      else events.push(...[translated].flat());
    }
    const isHeld = encryption.consentFor(room) === false && arrived.events.some(showsEncryption);
    return {
      events,
      problem: isHeld ? encryptedRoom() : undefined,
      isCutShort: permitted.length < arrived.events.length,
    };
  }

  async fetchPost(room: RoomId, id: MessageId, signal: AbortSignal): Promise<Post | undefined> {
    const event = await this.#fetch(room, id, signal);
    if (!event) return undefined;
    await this.#lookUp(room, { state: [], events: [event] }, signal);
    return asItStands(this.#translator(room), event);
  }

  async #translate(room: RoomId, event: MatrixEvent, original: MatrixEvent | undefined): Promise<Translation> {
    const translator = this.#translator(room);
    try {
      this.#observe(room, event);
      if (this.#parts.session.isOurs(event.sender)) return "own";
      return await (original ? reverted(translator, original, event) : translator.translate(event));
    } catch (error) {
      const fields = { room, event: event.event_id, error: (error as Error).name };
      this.#parts.log.warn(fields, "skipped an unreadable Matrix event");
      return "malformed";
    }
  }

  async #fetch(room: RoomId, id: MessageId, signal: AbortSignal): Promise<MatrixEvent | undefined> {
    const event = await this.#parts.timeline.event(room, id, signal);
    return event && this.#parts.encryption.reveal(room, event, signal);
  }

  /** Without the operator's consent, a room is read only up to its first ciphertext. */
  #permitted(room: RoomId, events: readonly MatrixEvent[]): readonly MatrixEvent[] {
    const end = this.#parts.encryption.consentFor(room) ? -1 : events.findIndex(isCiphertext);
    return end < 0 ? events : events.slice(0, end);
  }

  #translator(room: RoomId): Translator {
    return new Translator(room, this.#parts, (id) => this.#outlines.get(`${room} ${id}`));
  }

  #observe(room: RoomId, event: MatrixEvent): void {
    this.#parts.rooms.members.observe(room, event);
    this.#parts.rooms.calls.observe(room, event);
  }

  #remember(room: RoomId, event: MatrixEvent): void {
    const key = `${room} ${event.event_id}`;
    // A redacted edit no longer says what it edited.
    if (!isRedacted(event) || !this.#outlines.has(key)) this.#outlines.set(key, outlineOf(event));
  }

  /** The message whose edit this event redacts. */
  #unedited(room: RoomId, event: MatrixEvent): MessageId | undefined {
    const target = redactionTarget(event);
    return target && this.#outlines.get(`${room} ${target}`)?.edits;
  }

  /** The events and the names that a batch refers to without bringing them. */
  #unknowns(room: RoomId, batch: Batch): { events: Set<MessageId>; users: Set<UserId> } {
    const { rooms, session } = this.#parts;
    for (const event of batch.events) this.#remember(room, event);
    const members = [...batch.state, ...batch.events].filter(({ type }) => type === "m.room.member");
    const introduced = new Set(members.map(({ state_key }) => state_key));
    const unknown = { events: new Set<MessageId>(), users: new Set<UserId>() };
    for (const event of batch.events.filter(({ sender }) => !session.isOurs(sender))) {
      const { rel_type, event_id: parent, is_falling_back, "m.in_reply_to": reply } = relationOf(event);
      const isAimed = rel_type === "m.replace" || rel_type === "m.annotation";
      const target = isAimed ? parent : is_falling_back ? undefined : reply?.event_id;
      if (target && !this.#outlines.has(`${room} ${target}`)) unknown.events.add(target);
      const unedited = this.#unedited(room, event);
      if (unedited) unknown.events.add(unedited);
      if (!introduced.has(event.sender) && !rooms.members.knows(room, event.sender)) unknown.users.add(event.sender);
    }
    return unknown;
  }

  /** What cannot be learnt in time is done without: no message waits long for a name or a parent. */
  async #lookUp(room: RoomId, batch: Batch, stop: AbortSignal): Promise<Map<MessageId | undefined, MatrixEvent>> {
    const { rooms, timeline, lookUpMs } = this.#parts;
    const { events, users } = this.#unknowns(room, batch);
    const fetched = new Map<MessageId | undefined, MatrixEvent>();
    if (events.size === 0 && users.size === 0) return fetched;

    const deadline = new Deadline(lookUpMs, stop);
    const { signal } = deadline;
    const fetchName = async (user: UserId): Promise<void> =>
      rooms.members.learn(room, user, (await timeline.state(room, "m.room.member", user, signal)) ?? {});
    const fetchEvent = async (id: MessageId): Promise<void> => {
      const event = await this.#fetch(room, id, signal);
      if (!event) return;
      this.#remember(room, event);
      fetched.set(id, event);
    };
    const limit = pLimit(LOOK_UPS_AT_ONCE);
    await Promise.allSettled([
      ...[...users].map((it) => limit(fetchName, it)),
      ...[...events].map((it) => limit(fetchEvent, it)),
    ]);
    deadline.clear();
    stop.throwIfAborted();
    return fetched;
  }
}

const showsEncryption = (event: MatrixEvent): boolean =>
  isCiphertext(event) || (event.type === "m.room.encryption" && event.state_key === "");

async function asItStands(translator: Translator, event: MatrixEvent): Promise<Post | undefined> {
  const { isState, edits } = outlineOf(event);
  if (isState || edits || isRedacted(event)) return undefined;
  const content = editedContent(event);
  const edited = content && (await translator.post(event, content));
  return edited ? { ...edited, edited: true } : translator.post(event, event.content);
}

/** Redacting an edit brings back the version before it. */
async function reverted(
  translator: Translator,
  original: MatrixEvent,
  redaction: MatrixEvent,
): Promise<Edit | "deleted"> {
  const post = await asItStands(translator, original);
  if (!post) return "deleted";
  const { room, id: target, author, body, tone } = post;
  return { kind: "edit", room, at: redaction.origin_server_ts, target, author, body, tone };
}
