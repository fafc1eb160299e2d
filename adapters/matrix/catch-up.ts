import pLimit from "p-limit";
import type { RoomEvent } from "../../src/envelope/events.ts";
import { Failure, problemOf } from "../../src/envelope/failure.ts";
import type { EventSink, Host, StateChanges } from "../../src/envelope/host.ts";
import type { RoomId } from "../../src/envelope/ids.ts";
import type { Encryption } from "./crypto/encryption.ts";
import type { Cursor, Cursors } from "./cursors.ts";
import { dated } from "./dating.ts";
import { isAnswer } from "./errors.ts";
import type { Reader } from "./reader.ts";
import type { Rooms } from "./rooms.ts";
import type { Session } from "./session.ts";
import type { Timing } from "./settings.ts";
import type { Range, Timeline } from "./timeline.ts";

const ROOMS_AT_ONCE = 8;
const QUIET_FAILURES = 5;
const MOST_DOUBLINGS = 7;

/** A cursor's time is only about right, which matters once it has to stand in for the token. */
const CURSOR_SLACK_MS = 5 * 60_000;

/** An event from before a link may still be on its way to a sync that is running, but not for longer than this. */
const IN_FLIGHT_MS = 30_000;

export interface CatchUpParts {
  readonly host: Host;
  readonly session: Session;
  readonly rooms: Rooms;
  readonly timeline: Timeline;
  readonly reader: Reader;
  readonly encryption: Encryption;
  readonly timing: Timing;
}

/**
 * Reads, page by page, whatever the sync passed over: a gap, the time before a room was joined or linked, or events
 * that need a look-up. Each room does so by itself, so that none waits for another, and then rejoins the sync.
 */
export class CatchUp {
  readonly #parts: CatchUpParts;
  readonly #cursors: Cursors;
  readonly #sink: EventSink;
  readonly #stop: AbortController;
  /** Joined rooms that may have unread events. One that is not linked waits here until it is. */
  readonly #scheduled = new Set<RoomId>();
  readonly #left = new Set<RoomId>();
  /** Rooms that are read up to their first ciphertext. The rest stays on the server until it may be decrypted. */
  readonly #awaitingConsent = new Set<RoomId>();
  readonly #running = new Map<RoomId, Promise<void>>();
  readonly #limit = pLimit(ROOMS_AT_ONCE);

  /** A failure that is not one room's alone aborts `stop`, as its reason. */
  constructor(parts: CatchUpParts, cursors: Cursors, sink: EventSink, stop: AbortController) {
    this.#parts = parts;
    this.#cursors = cursors;
    this.#sink = sink;
    this.#stop = stop;
  }

  /** Call before the sync's position moves past the room's events. */
  schedule(room: RoomId): void {
    this.#cursors.fallBehind(room);
    this.#scheduled.add(room);
    this.#left.delete(room);
  }

  /** The room keeps its place until the bot is let in again. */
  suspend(room: RoomId): void {
    this.#cursors.fallBehind(room);
    this.#scheduled.delete(room);
    if (this.#running.has(room)) this.#left.add(room);
  }

  /** Starts on those of the rooms that are scheduled and linked. */
  start(rooms: Iterable<RoomId> = this.#scheduled): void {
    for (const room of rooms) {
      if (!this.#isDue(room) || this.#running.has(room)) continue;
      const task = this.#run(room).catch((error: unknown) => this.#stop.abort(error));
      this.#running.set(
        room,
        task.finally(() => {
          this.#running.delete(room);
          this.#left.delete(room);
        }),
      );
    }
  }

  async settled(): Promise<void> {
    await Promise.all(this.#running.values());
  }

  #isDue(room: RoomId): boolean {
    if (this.#parts.encryption.consentFor(room)) this.#awaitingConsent.delete(room);
    return this.#scheduled.has(room) && this.#sink.isLinked(room) && !this.#awaitingConsent.has(room);
  }

  async #run(room: RoomId): Promise<void> {
    const { host, timing } = this.#parts;
    const { signal } = this.#stop;
    const topic = `catch-up ${room}`;
    for (let failures = 0; this.#isDue(room); ) {
      try {
        await this.#limit(() => this.#round(room));
        failures = 0;
      } catch (error) {
        if (signal.aborted || !(error instanceof Failure) || error.kind === "account") throw error;
        if (!this.#left.has(room)) this.#scheduled.add(room);
        const reason = `cannot read what was missed in ${room}: ${error.reason}`;
        if (failures >= QUIET_FAILURES) this.#sink.warn(topic, { reason, cure: error.cure });
        if (error.retryAfterMs) host.throttled(error.retryAfterMs);
        const backoff = timing.catchUpRetry * 2 ** Math.min(failures++, MOST_DOUBLINGS);
        await host.clock.sleep(error.retryAfterMs ?? backoff, signal);
      }
    }
    this.#sink.warn(topic, undefined);
  }

  /** Reads up to where the sync stands. If that has passed over more in the meantime, the room is scheduled again. */
  async #round(room: RoomId): Promise<void> {
    this.#stop.signal.throwIfAborted();
    if (!this.#sink.isLinked(room) || !this.#scheduled.delete(room)) return;
    const { upgraded } = this.#parts.rooms;
    const goal = this.#cursors.position;
    // A room that is about to be left behind is read to its very end, which the sync may not have reached.
    const isUpgraded = upgraded.has(room);
    if (!(await this.#read(room, isUpgraded ? undefined : goal?.token))) return;
    if (isUpgraded && (await this.#move(room))) return;

    const isCaughtUp = !this.#scheduled.has(room) && !this.#left.has(room);
    await this.#commit([], isCaughtUp ? this.#cursors.rejoinSync(room) : this.#cursors.set(room, goal));
  }

  /** False if the room was unlinked, or the bot removed, or ciphertext met, before the end. */
  async #read(room: RoomId, to: string | undefined): Promise<boolean> {
    const { timeline, reader, session } = this.#parts;
    const { signal } = this.#stop;
    const { since, cursor } = this.#startOf(room);
    let reached = cursor?.at;
    try {
      const range = cursor ? { from: cursor.token, to } : await this.#rangeSince(room, since, to);
      for await (const page of range ? timeline.forwards(room, range, signal) : []) {
        const links = { oldest: since, newest: Math.max(since, this.#sink.lastLinkedAt(room)) };
        const all = dated(page.events, links, session.stretchFrom(reached));
        const events = all.filter((event) => event.origin_server_ts >= since);
        const last = events.at(-1)?.origin_server_ts;
        if (last !== undefined) reached = Math.max(reached ?? since, last >= links.newest ? links.newest : since);
        // What came before the link is not handed in, but it may have changed a name.
        const state = [...page.state, ...all.filter((event) => event.origin_server_ts < since)];
        const reading = await reader.read(room, { state, events }, signal);
        if (!this.#sink.isLinked(room)) this.#scheduled.add(room);
        if (!this.#sink.isLinked(room) || this.#left.has(room)) return false;
        if (reading.problem) this.#sink.roomLost(room, reading.problem);
        const token = reading.isCutShort ? undefined : page.end;
        await this.#handIn(room, reading.events, { token, at: reached ?? since });
        if (!reading.isCutShort) continue;
        this.#awaitingConsent.add(room);
        this.#scheduled.add(room);
        return false;
      }
      return true;
    } catch (error) {
      if (cursor && isAnswer(error, 400)) await this.#commit([], this.#cursors.set(room, { at: cursor.at }));
      throw error;
    }
  }

  /** The position to read from, or failing that only the time from which events count. */
  #startOf(room: RoomId): { since: number; cursor?: Cursor } {
    const since = this.#sink.linkedSince(room);
    const own = this.#cursors.cursorOf(room);
    if (own && own.token === undefined) return { since: Math.max(since, own.at - CURSOR_SLACK_MS) };
    if (own && own.at >= since) return { since, cursor: own };
    const inherited = own ? undefined : this.#sink.inheritedSince?.(room);
    if (inherited !== undefined && inherited > since) return { since: inherited };
    const watched = this.#cursors.linkedAt(room, since);
    if (watched) return { since, cursor: { ...watched, at: Math.max(watched.at, since - IN_FLIGHT_MS) } };
    return { since, cursor: own && own.at >= since - CURSOR_SLACK_MS ? own : undefined };
  }

  async #handIn(room: RoomId, events: readonly RoomEvent[], reached: Cursor): Promise<void> {
    if (events.length === 0) return;
    const progress: StateChanges = reached.token === undefined ? {} : this.#cursors.set(room, reached);
    await this.#commit(events, progress);
  }

  /** After a failed commit the cursors are ahead of what is stored, so only a fresh start is safe. */
  async #commit(events: readonly RoomEvent[], changes: StateChanges): Promise<void> {
    await this.#sink.accept(events, changes).catch((error: unknown) => this.#stop.abort(error));
    this.#stop.signal.throwIfAborted();
  }

  /** Walks back to where `since` lies. Undefined when nothing has happened from then on. */
  async #rangeSince(room: RoomId, since: number, to: string | undefined): Promise<Range | undefined> {
    let from: string | undefined;
    let hasChanges = false;
    const { timeline, session } = this.#parts;
    const { isLocal } = session.stretchFrom(undefined);
    for await (const page of timeline.backwards(room, { from: to, since, isLocal }, this.#stop.signal)) {
      hasChanges ||= page.events.some((event) => event.origin_server_ts >= since);
      from = page.end;
    }
    return hasChanges ? { from, to } : undefined;
  }

  /** Whether the room has been given up for its successor. */
  async #move(room: RoomId): Promise<boolean> {
    const { rooms } = this.#parts;
    const successor = await rooms.followUpgrade(room, this.#stop.signal).catch((error: unknown) => {
      if (!(error instanceof Failure && error.kind === "room")) throw error;
      this.#sink.roomLost(room, problemOf(error));
    });
    if (successor) await this.#sink.roomMoved(room, successor, { keepsMessages: false });
    rooms.upgraded.delete(room);
    if (!successor) return false;
    if (rooms.stateOf(successor)?.successor) rooms.upgraded.add(successor);
    await this.#commit([], this.#cursors.set(room, undefined));
    return true;
  }
}
