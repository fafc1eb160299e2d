import pLimit from "p-limit";
import { z } from "zod";
import type { RoomEvent } from "../../../src/envelope/events.ts";
import type { EventSink, Host } from "../../../src/envelope/host.ts";
import { type Json, type MessageId, messageId, type RoomId } from "../../../src/envelope/ids.ts";
import {
  eventSchema,
  isCiphertext,
  type MatrixEvent,
  redactionTarget,
  relationOf,
  roomIdSchema,
  textAt,
} from "../schemas.ts";
import type { Session } from "../session.ts";
import type { Timing } from "../timing.ts";
import type { Encryption } from "./encryption.ts";

const DAY_MS = 86_400_000;
const WARN_FOR_MS = DAY_MS;
const GIVE_UP_AFTER_MS = 7 * DAY_MS;

const STAND_IN = "⚠️ This message is encrypted, and the bridge could not read it.";

const waiterSchema = z.object({
  room: roomIdSchema,
  event: eventSchema,
  since: z.number(),
  why: z.string(),
  isReported: z.boolean(),
  isRedacted: z.boolean(),
});

type Waiter = z.infer<typeof waiterSchema>;

interface Parts {
  readonly host: Host;
  readonly session: Session;
  readonly encryption: Encryption;
  readonly timing: Timing;
}

/** Where an event goes once it can be read. */
export interface Outlet {
  readonly sink: EventSink;
  readonly signal: AbortSignal;
  read(room: RoomId, event: MatrixEvent): Promise<readonly RoomEvent[]>;
}

/**
 * Events that cannot be decrypted yet wait here, stored as ciphertext, while their room moves on. One that waits too
 * long is reported, and a placeholder crosses, which is taken back if the key still comes.
 */
export class LateKeys {
  readonly #parts: Parts;
  readonly #inTurn = pLimit(1);
  #waiters = new Map<string, Waiter>();
  /** Those that have not been tried since keys last came. */
  #untried = new Set<Waiter>();
  /** Keys that have been found missing since then. */
  readonly #missing = new Set<string>();
  /** When each began to wait, by the monotonic clock. Only the time before this run rests on the stored one. */
  readonly #starts = new WeakMap<Waiter, number>();
  #warned = new Set<RoomId>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async load(): Promise<void> {
    const stored = [...(await this.#parts.host.state.list(this.#prefix)).values()];
    const waiters = stored.flatMap((value) => waiterSchema.safeParse(value).data ?? []);
    waiters.sort((a, b) => a.event.origin_server_ts - b.event.origin_server_ts);
    const { clock } = this.#parts.host;
    for (const waiter of waiters) this.#starts.set(waiter, clock.monotonic() - Math.max(0, clock.now() - waiter.since));
    this.#waiters = new Map(waiters.map((waiter) => [this.#nameOf(waiter.room, waiter.event.event_id), waiter]));
    this.keysCame();
  }

  keysCame(): void {
    this.#untried = new Set(this.#waiters.values());
    this.#missing.clear();
  }

  /** The events that can be read now. The others are stored before this resolves. */
  async sift(room: RoomId, events: readonly MatrixEvent[], signal: AbortSignal): Promise<MatrixEvent[]> {
    const { host, session, encryption } = this.#parts;
    const readable: MatrixEvent[] = [];
    const changed: Waiter[] = [];
    for (const event of events) {
      const target = redactionTarget(event);
      const redacted = target && this.#waiters.get(this.#nameOf(room, target));
      if (redacted) changed.push(Object.assign(redacted, { isRedacted: true }));
      const isSealed = isCiphertext(event) && event.sender !== session.user;
      const result = isSealed ? await encryption.decrypt(room, event, signal) : event;
      const name = this.#nameOf(room, event.event_id);
      if (!("why" in result)) readable.push(result);
      else if (!this.#waiters.has(name)) {
        const { unsigned: _, ...bare } = { ...event, content: flat(event.content) };
        const waiter = {
          room,
          event: bare,
          since: host.clock.now(),
          why: result.why,
          isReported: false,
          isRedacted: false,
        };
        this.#waiters.set(name, waiter);
        this.#starts.set(waiter, host.clock.monotonic());
        // Its key may have come while it was being tried.
        this.#untried.add(waiter);
        changed.push(waiter);
      }
    }
    if (changed.length > 0) await host.state.set(Object.assign({}, ...changed.map((waiter) => this.#rowOf(waiter))));
    return readable;
  }

  /** Hands in what has become readable, and reports what is overdue. */
  review(outlet: Outlet): Promise<void> {
    return this.#inTurn(async () => {
      for (const waiter of [...this.#waiters.values()]) await this.#attend(waiter, outlet);
      this.#warn(outlet.sink);
    });
  }

  async #attend(waiter: Waiter, outlet: Outlet): Promise<void> {
    const { host, encryption, timing } = this.#parts;
    const { room, event } = waiter;
    const waited = this.#waited(waiter);
    if (waiter.isRedacted) {
      if (!waiter.isReported) outlet.sink.ignore("deleted", room, event.event_id);
      return this.#release(waiter, [], outlet);
    }
    if (outlet.sink.isLinked(room)) {
      // However long the room is held, it gets its try and its report afterwards.
      if (!encryption.consentFor(room)) return;
      const key = `${room} ${textAt(event.content, "session_id")}`;
      if (this.#untried.delete(waiter) && !this.#missing.has(key)) {
        const result = await encryption.decrypt(room, event, outlet.signal);
        if (!("why" in result)) return this.#release(waiter, await outlet.read(room, result), outlet);
        waiter.why = result.why;
        if (result.isKeyless) this.#missing.add(key);
      }
      if (!waiter.isReported && waited >= timing.keyWait) return this.#report(waiter, outlet);
    }
    if (waited < GIVE_UP_AFTER_MS) return;
    this.#waiters.delete(this.#nameOf(room, event.event_id));
    await host.state.set({ [this.#nameOf(room, event.event_id)]: null });
  }

  async #release({ room, event, isReported }: Waiter, events: readonly RoomEvent[], { sink }: Outlet): Promise<void> {
    const name = this.#nameOf(room, event.event_id);
    const retraction = { kind: "delete", room, at: this.#parts.session.now(), target: standInId(event) } as const;
    await sink.accept(isReported ? [...events, retraction] : events, { [name]: null });
    this.#waiters.delete(name);
  }

  async #report(waiter: Waiter, { sink, read }: Outlet): Promise<void> {
    const { room, event, why } = waiter;
    const { rel_type } = relationOf(event);
    const events = rel_type === "m.annotation" ? [] : await read(room, standInFor(event));
    if (rel_type === "m.annotation") sink.ignore("malformed", room, event.event_id);
    waiter.isReported = true;
    await sink.accept(events, this.#rowOf(waiter));
    this.#parts.host.log.warn({ room, event: event.event_id, reason: why }, "cannot decrypt a Matrix event");
  }

  #warn(sink: EventSink): void {
    const recent = [...this.#waiters.values()].filter((it) => it.isReported && this.#waited(it) < WARN_FOR_MS);
    const reasons = new Map(recent.map(({ room, why }) => [room, why]));
    for (const room of new Set([...this.#warned, ...reasons.keys()])) {
      const why = reasons.get(room);
      const problem = {
        reason: `a message in ${room} cannot be decrypted: ${why}`,
        cure: "It crosses if its key comes within a week. Otherwise ask its sender to repeat it: see docs/encryption.md.",
      };
      sink.warn(`unreadable ${room}`, why ? problem : undefined);
    }
    this.#warned = new Set(reasons.keys());
  }

  #waited(waiter: Waiter): number {
    return this.#parts.host.clock.monotonic() - (this.#starts.get(waiter) ?? 0);
  }

  get #prefix(): string {
    return `${this.#parts.session.user} awaits key `;
  }

  #nameOf(room: RoomId, event: MessageId): string {
    return `${this.#prefix}${room} ${event}`;
  }

  #rowOf(waiter: Waiter): Record<string, Json> {
    return { [this.#nameOf(waiter.room, waiter.event.event_id)]: waiter as Json };
  }
}

/** Ciphertext needs only texts and its relation. Anything else might be nested too deeply to be stored. */
const flat = (content: MatrixEvent["content"]): MatrixEvent["content"] =>
  Object.fromEntries(
    Object.entries(content).filter(([key, value]) => key === "m.relates_to" || typeof value === "string"),
  );

const standInId = (event: MatrixEvent): MessageId => messageId(`unreadable:${event.event_id}`);

/** It stands where the message would. For an edit, it is a reply to what was edited. */
function standInFor(event: MatrixEvent): MatrixEvent {
  const relation = relationOf(event);
  const edited = relation.rel_type === "m.replace" ? relation.event_id : undefined;
  const place = edited ? { "m.in_reply_to": { event_id: edited } } : relation;
  const content = { msgtype: "m.text", body: STAND_IN, "m.relates_to": place };
  return { ...event, event_id: standInId(event), type: "m.room.message", content };
}
