import { Mutex } from "async-mutex";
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
import type { Timing } from "../settings.ts";
import type { Encryption } from "./encryption.ts";

const DAY_MS = 86_400_000;
const WARN_FOR_MS = DAY_MS;
const GIVE_UP_AFTER_MS = 7 * DAY_MS;

const PLACEHOLDER = "⚠️ This message is encrypted, and the bridge could not read it.";

const undecryptedSchema = z.object({
  room: roomIdSchema,
  event: eventSchema,
  since: z.number(),
  why: z.string(),
  isReported: z.boolean(),
  isRedacted: z.boolean(),
});

type Undecrypted = z.infer<typeof undecryptedSchema>;

/** Where an event goes once it can be read. */
export interface Intake {
  readonly sink: EventSink;
  readonly signal: AbortSignal;
  read(room: RoomId, event: MatrixEvent): Promise<readonly RoomEvent[]>;
}

/**
 * Events that cannot be decrypted yet wait here, stored as ciphertext, while their room moves on. One that waits too
 * long is reported, and a placeholder crosses, which is taken back if the key still comes.
 */
export function createLateKeys(host: Host, session: Session, encryption: Encryption, timing: Timing) {
  const mutex = new Mutex();
  let waiting = new Map<string, Undecrypted>();
  /** Those that have not been tried since keys last came. */
  let untried = new Set<Undecrypted>();
  /** Keys that have been found missing since then. */
  const missing = new Set<string>();
  /** When each began to wait, by the monotonic clock. Only the time before this run rests on the stored one. */
  const starts = new WeakMap<Undecrypted, number>();
  let warned = new Set<RoomId>();

  function keysCame(): void {
    untried = new Set(waiting.values());
    missing.clear();
  }

  async function attend(entry: Undecrypted, intake: Intake): Promise<void> {
    const { room, event } = entry;
    const waited = waitedFor(entry);
    if (entry.isRedacted) {
      if (!entry.isReported) intake.sink.ignore("deleted", room, event.event_id);
      return release(entry, [], intake);
    }
    if (intake.sink.isLinked(room)) {
      // However long the room is held, it gets its try and its report afterwards.
      if (!encryption.consentFor(room)) return;
      const key = `${room} ${textAt(event.content, "session_id")}`;
      if (untried.delete(entry) && !missing.has(key)) {
        const result = await encryption.decrypt(room, event, intake.signal);
        if (!("why" in result)) return release(entry, await intake.read(room, result), intake);
        entry.why = result.why;
        if (result.isKeyless) missing.add(key);
      }
      if (!entry.isReported && waited >= timing.keyWait) return report(entry, intake);
    }
    if (waited < GIVE_UP_AFTER_MS) return;
    waiting.delete(nameOf(room, event.event_id));
    await host.state.set({ [nameOf(room, event.event_id)]: null });
  }

  async function release(entry: Undecrypted, events: readonly RoomEvent[], { sink }: Intake): Promise<void> {
    const { room, event, isReported } = entry;
    const name = nameOf(room, event.event_id);
    const retraction = { kind: "delete", room, at: session.now(), target: placeholderId(event) } as const;
    await sink.accept(isReported ? [...events, retraction] : events, { [name]: null });
    waiting.delete(name);
  }

  async function report(entry: Undecrypted, { sink, read }: Intake): Promise<void> {
    const { room, event, why } = entry;
    const { rel_type } = relationOf(event);
    const events = rel_type === "m.annotation" ? [] : await read(room, placeholderFor(event));
    if (rel_type === "m.annotation") sink.ignore("malformed", room, event.event_id);
    entry.isReported = true;
    await sink.accept(events, rowOf(entry));
    host.log.warn({ room, event: event.event_id, reason: why }, "cannot decrypt a Matrix event");
  }

  function warn(sink: EventSink): void {
    const recent = [...waiting.values()].filter((it) => it.isReported && waitedFor(it) < WARN_FOR_MS);
    const reasons = new Map(recent.map(({ room, why }) => [room, why]));
    for (const room of new Set([...warned, ...reasons.keys()])) {
      const why = reasons.get(room);
      const problem = {
        reason: `a message in ${room} cannot be decrypted: ${why}`,
        cure: "It crosses if its key comes within a week. Otherwise ask its sender to repeat it: see docs/encryption.md.",
      };
      sink.warn(`unreadable ${room}`, why ? problem : undefined);
    }
    warned = new Set(reasons.keys());
  }

  function waitedFor(entry: Undecrypted): number {
    return host.clock.monotonic() - (starts.get(entry) ?? 0);
  }

  function prefix(): string {
    return `${session.user} awaits key `;
  }

  function nameOf(room: RoomId, event: MessageId): string {
    return `${prefix()}${room} ${event}`;
  }

  function rowOf(entry: Undecrypted): Record<string, Json> {
    return { [nameOf(entry.room, entry.event.event_id)]: entry as Json };
  }

  return {
    keysCame,
    async load(): Promise<void> {
      const stored = [...(await host.state.list(prefix())).values()];
      const entries = stored.flatMap((value) => undecryptedSchema.safeParse(value).data ?? []);
      entries.sort((a, b) => a.event.origin_server_ts - b.event.origin_server_ts);
      const { clock } = host;
      for (const entry of entries) starts.set(entry, clock.monotonic() - Math.max(0, clock.now() - entry.since));
      waiting = new Map(entries.map((entry) => [nameOf(entry.room, entry.event.event_id), entry]));
      keysCame();
    },

    /** The events that can be read now. The others are stored before this resolves. */
    async decryptAll(room: RoomId, events: readonly MatrixEvent[], signal: AbortSignal): Promise<MatrixEvent[]> {
      const readable: MatrixEvent[] = [];
      const changed: Undecrypted[] = [];
      for (const event of events) {
        const target = redactionTarget(event);
        const redacted = target && waiting.get(nameOf(room, target));
        if (redacted) changed.push(Object.assign(redacted, { isRedacted: true }));
        const isSealed = isCiphertext(event) && event.sender !== session.user;
        const result = isSealed ? await encryption.decrypt(room, event, signal) : event;
        const name = nameOf(room, event.event_id);
        if (!("why" in result)) readable.push(result);
        else if (!waiting.has(name)) {
          const { unsigned: _, ...bare } = { ...event, content: flat(event.content) };
          const since = host.clock.now();
          const entry = { room, event: bare, since, why: result.why, isReported: false, isRedacted: false };
          waiting.set(name, entry);
          starts.set(entry, host.clock.monotonic());
          // Its key may have come while it was being tried.
          untried.add(entry);
          changed.push(entry);
        }
      }
      if (changed.length > 0) await host.state.set(Object.assign({}, ...changed.map((entry) => rowOf(entry))));
      return readable;
    },

    /** Hands in what has become readable, and reports what is overdue. */
    review(intake: Intake): Promise<void> {
      return mutex.runExclusive(async () => {
        for (const entry of [...waiting.values()]) await attend(entry, intake);
        warn(intake.sink);
      });
    },
  };
}

export type LateKeys = ReturnType<typeof createLateKeys>;

/** Ciphertext needs only texts and its relation. Anything else might be nested too deeply to be stored. */
const flat = (content: MatrixEvent["content"]): MatrixEvent["content"] =>
  Object.fromEntries(
    Object.entries(content).filter(([key, value]) => key === "m.relates_to" || typeof value === "string"),
  );

const placeholderId = (event: MatrixEvent): MessageId => messageId(`unreadable:${event.event_id}`);

/** It stands where the message would. For an edit, it is a reply to what was edited. */
function placeholderFor(event: MatrixEvent): MatrixEvent {
  const relation = relationOf(event);
  const edited = relation.rel_type === "m.replace" ? relation.event_id : undefined;
  const place = edited ? { "m.in_reply_to": { event_id: edited } } : relation;
  const content = { msgtype: "m.text", body: PLACEHOLDER, "m.relates_to": place };
  return { ...event, event_id: placeholderId(event), type: "m.room.message", content };
}
