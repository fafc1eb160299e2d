import { LRUCache } from "lru-cache";
import pLimit from "p-limit";
import type { Post, RoomEvent } from "../../src/envelope/events.ts";
import type { Problem } from "../../src/envelope/failure.ts";
import type { EventSink } from "../../src/envelope/host.ts";
import type { MessageId, RoomId, UserId } from "../../src/envelope/ids.ts";
import { holding } from "../../src/lib/bounded.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { whenFree } from "../../src/lib/event-loop.ts";
import type { Encryption } from "./crypto/encryption.ts";
import type { LateKeys } from "./crypto/late-keys.ts";
import { encryptedRoom } from "./rooms.ts";
import { type Batch, isCiphertext, isRedacted, type MatrixEvent, redactionTarget, relationOf } from "./schemas.ts";
import type { Timing } from "./settings.ts";
import type { Timeline } from "./timeline.ts";
import { createTranslator, type Outline, outlineOf, type Translation, type TranslatorParts } from "./translator.ts";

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
  readonly timing: Timing;
}

/** Reads every timeline event, whether a sync or a page brought it. `ignore` is told of each that comes to nothing. */
export function createReader(parts: Parts, ignore: EventSink["ignore"]) {
  const { host, session, rooms, timeline, encryption, lateKeys, timing } = parts;
  const outlines = new LRUCache<string, Outline>(holding(REMEMBERED_EVENTS));

  async function translate(room: RoomId, event: MatrixEvent, original: MatrixEvent | undefined): Promise<Translation> {
    const translator = translatorFor(room);
    try {
      observe(room, event);
      if (session.isOurs(event.sender)) return "own";
      return await (original ? translator.reverted(original, event) : translator.translate(event));
    } catch (error) {
      const fields = { room, event: event.event_id, error: (error as Error).name };
      host.log.warn(fields, "skipped an unreadable Matrix event");
      return "malformed";
    }
  }

  async function fetchRevealed(room: RoomId, id: MessageId, signal: AbortSignal): Promise<MatrixEvent | undefined> {
    const event = await timeline.event(room, id, signal);
    return event && encryption.reveal(room, event, signal);
  }

  /** Without the operator's consent, a room is read only up to its first ciphertext. */
  function permittedOf(room: RoomId, events: readonly MatrixEvent[]): readonly MatrixEvent[] {
    const end = encryption.consentFor(room) ? -1 : events.findIndex(isCiphertext);
    return end < 0 ? events : events.slice(0, end);
  }

  const translatorFor = (room: RoomId) => createTranslator(room, parts, (id) => outlines.get(`${room} ${id}`));

  function observe(room: RoomId, event: MatrixEvent): void {
    rooms.members.observe(room, event);
    rooms.calls.observe(room, event);
  }

  function remember(room: RoomId, event: MatrixEvent): void {
    const key = `${room} ${event.event_id}`;
    // A redacted edit no longer says what it edited.
    if (!isRedacted(event) || !outlines.has(key)) outlines.set(key, outlineOf(event));
  }

  /** The message whose edit this event redacts. */
  function uneditedBy(room: RoomId, event: MatrixEvent): MessageId | undefined {
    const target = redactionTarget(event);
    return target && outlines.get(`${room} ${target}`)?.edits;
  }

  /** The events and the names that a batch refers to without bringing them. */
  function unknowns(room: RoomId, batch: Batch): { events: Set<MessageId>; users: Set<UserId> } {
    for (const event of batch.events) remember(room, event);
    const members = [...batch.state, ...batch.events].filter(({ type }) => type === "m.room.member");
    const introduced = new Set(members.map(({ state_key }) => state_key));
    const unknown = { events: new Set<MessageId>(), users: new Set<UserId>() };
    for (const event of batch.events.filter(({ sender }) => !session.isOurs(sender))) {
      const { rel_type, event_id: parent, is_falling_back, "m.in_reply_to": reply } = relationOf(event);
      const isAimed = rel_type === "m.replace" || rel_type === "m.annotation";
      const target = isAimed ? parent : is_falling_back ? undefined : reply?.event_id;
      if (target && !outlines.has(`${room} ${target}`)) unknown.events.add(target);
      const unedited = uneditedBy(room, event);
      if (unedited) unknown.events.add(unedited);
      if (!introduced.has(event.sender) && !rooms.members.knows(room, event.sender)) unknown.users.add(event.sender);
    }
    return unknown;
  }

  /** What cannot be learnt in time is done without: no message waits long for a name or a parent. */
  async function lookUp(
    room: RoomId,
    batch: Batch,
    stop: AbortSignal,
  ): Promise<Map<MessageId | undefined, MatrixEvent>> {
    const { events, users } = unknowns(room, batch);
    const fetched = new Map<MessageId | undefined, MatrixEvent>();
    if (events.size === 0 && users.size === 0) return fetched;

    const deadline = new Deadline(timing.lookUps, stop);
    const { signal } = deadline;
    const fetchName = async (user: UserId): Promise<void> =>
      rooms.members.learn(room, user, (await timeline.state(room, "m.room.member", user, signal)) ?? {});
    const fetchEvent = async (id: MessageId): Promise<void> => {
      const event = await fetchRevealed(room, id, signal);
      if (!event) return;
      remember(room, event);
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

  return {
    /** Whether all of this batch can be read, and without a request. */
    isSelfContained(room: RoomId, batch: Batch): boolean {
      if (permittedOf(room, batch.events).length < batch.events.length) return false;
      const { events, users } = unknowns(room, batch);
      return events.size === 0 && users.size === 0;
    },

    async read(room: RoomId, arrived: Batch, signal: AbortSignal): Promise<Reading> {
      const permitted = permittedOf(room, arrived.events);
      const batch = { ...arrived, events: await lateKeys.decryptAll(room, permitted, signal) };
      const fetched = await lookUp(room, batch, signal);
      const events: RoomEvent[] = [];
      for (const event of batch.state) observe(room, event);
      for (const event of batch.events) {
        const translated = await whenFree(() => translate(room, event, fetched.get(uneditedBy(room, event))));
        if (typeof translated === "string") ignore(translated, room, event.event_id);
        else events.push(...[translated].flat());
      }
      const isHeld = encryption.consentFor(room) === false && arrived.events.some(showsEncryption);
      return {
        events,
        problem: isHeld ? encryptedRoom() : undefined,
        isCutShort: permitted.length < arrived.events.length,
      };
    },

    async fetchPost(room: RoomId, id: MessageId, signal: AbortSignal): Promise<Post | undefined> {
      const event = await fetchRevealed(room, id, signal);
      if (!event) return undefined;
      await lookUp(room, { state: [], events: [event] }, signal);
      return translatorFor(room).asItStands(event);
    },
  };
}

export type Reader = ReturnType<typeof createReader>;

const showsEncryption = (event: MatrixEvent): boolean =>
  isCiphertext(event) || (event.type === "m.room.encryption" && event.state_key === "");
