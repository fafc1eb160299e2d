import type { History } from "../../envelope/adapter.ts";
import { Failure, problemOf } from "../../envelope/failure.ts";
import { backoff, Condition } from "../../lib/waits.ts";
import { roomFields } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import { StoreFailure } from "../../store/db.ts";
import type { Dependencies, Self } from "./dependencies.ts";
import { readHistory } from "./history-pass.ts";

type Needs = Pick<
  Dependencies,
  "settings" | "topology" | "connections" | "store" | "clock" | "log" | "notices" | "intake"
>;

const AT_ONCE = 4;
/** A longer agenda is kept for a moment, or thousands of rooms would each be looked at after every pass. */
const LONG_AGENDA = 50;
const AGENDA_MS = 250;

interface Watch {
  dueAt: number;
  deepDueAt: number;
  /** Until then, the room's live events wait for the pass. */
  holdUntil: number | undefined;
  failures: number;
  reading: boolean;
  /** A gap opened after the running pass began. */
  again: boolean;
}

interface Agenda {
  readonly due: [Room, Watch][];
  /** When the next hold ends, or the next room falls due. */
  readonly next: number;
  readonly staleAt: number;
}

/** Decides, for the length of one connection, when each room's history is read and how long live events wait. */
export class CatchUp {
  readonly #deps: Needs;
  readonly #account: Self;
  readonly #history: History;
  readonly #watches = new Map<number, Watch>();
  readonly #wakeUp: Condition;
  #agenda: Agenda | undefined;
  #reading = 0;

  constructor(deps: Needs, account: Self, history: History) {
    this.#deps = deps;
    this.#account = account;
    this.#history = history;
    this.#wakeUp = new Condition(deps.clock);
    this.relinked();
  }

  /** A room that is new to this connection has a gap behind it. */
  relinked(): void {
    this.#agenda = undefined;
    const rooms = this.#deps.topology.roomsOf(this.#account.name).filter((room) => room.bound && room.routes.size > 0);
    const ids = new Set(rooms.map((room) => room.id));
    for (const [roomId, watch] of this.#watches) {
      if (ids.has(roomId)) continue;
      this.#watches.delete(roomId);
      this.#account.inBackground(this.#release(roomId, watch));
    }
    for (const roomId of ids) {
      if (this.#watches.has(roomId)) continue;
      this.#watches.set(roomId, {
        dueAt: 0,
        deepDueAt: 0,
        holdUntil: undefined,
        failures: 0,
        reading: false,
        again: false,
      });
      this.suspectGap(roomId);
    }
  }

  suspectGap(roomId?: number): void {
    const { clock, settings, intake } = this.#deps;
    for (const id of roomId === undefined ? this.#watches.keys() : [roomId]) {
      const watch = this.#watches.get(id);
      if (!watch) continue;
      watch.dueAt = 0;
      watch.deepDueAt = 0;
      watch.again = watch.reading;
      watch.holdUntil ??= clock.monotonic() + settings.catch_up.wait;
      intake.of(id).hold();
    }
    this.#agenda = undefined;
    this.#wakeUp.notify();
  }

  /** Start it once live events flow, so that nothing falls between history and the stream. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const now = this.#deps.clock.monotonic();
      if (!this.#agenda || this.#agenda.due.length <= LONG_AGENDA || now >= this.#agenda.staleAt)
        this.#agenda = this.#survey(now);
      const { due, next } = this.#agenda;
      for (const [room, watch] of due.splice(0, AT_ONCE - this.#reading))
        this.#account.inBackground(this.#pass(room, watch, signal));
      await this.#wakeUp.wait(signal, next === Infinity ? undefined : next - now);
    }
  }

  /** Releases the rooms that have been held long enough, and lists those to read. */
  #survey(now: number): Agenda {
    let next = Infinity;
    const due: Agenda["due"] = [];
    for (const [roomId, watch] of this.#watches) {
      if (watch.holdUntil !== undefined && watch.holdUntil <= now)
        this.#account.inBackground(this.#release(roomId, watch));
      next = Math.min(next, watch.holdUntil ?? Infinity, watch.dueAt > now ? watch.dueAt : Infinity);
      const room = watch.reading || watch.dueAt > now ? undefined : this.#deps.topology.room(roomId);
      if (room) due.push([room, watch]);
    }
    // Rooms in which someone is waiting go first, and then those that have been due longest.
    const urgency = ([room, watch]: [Room, Watch]): number =>
      this.#deps.intake.of(room.id).hasParked ? -1 : watch.dueAt;
    due.sort((a, b) => urgency(a) - urgency(b));
    return { due, next, staleAt: Math.min(next, now + AGENDA_MS) };
  }

  async #pass(room: Room, watch: Watch, signal: AbortSignal): Promise<void> {
    const deps = this.#deps;
    const { clock, settings } = deps;
    const deep = watch.deepDueAt <= clock.monotonic();
    watch.reading = true;
    this.#reading++;
    try {
      const pass = { deps, room, adapter: this.#account.adapter, history: this.#history, signal };
      await readHistory(pass, deep, async () => (watch.again ? undefined : this.#release(room.id, watch)));
      watch.failures = 0;
      if (watch.again) return;
      watch.dueAt = clock.monotonic() + settings.catch_up.interval;
      if (deep)
        watch.deepDueAt = clock.monotonic() + Math.min(settings.catch_up.window, 6 * settings.catch_up.interval);
    } catch (error) {
      if (!signal.aborted) await this.#failed(room, watch, error);
    } finally {
      watch.reading = false;
      watch.again = false;
      this.#reading--;
      this.#wakeUp.notify();
    }
  }

  async #failed(room: Room, watch: Watch, error: unknown): Promise<void> {
    const { clock, settings, log } = this.#deps;
    const failure = error instanceof Failure ? error : undefined;
    if (error instanceof StoreFailure || failure?.kind === "account") throw error;
    if (watch.failures++ === 0) log.warn({ ...roomFields(room), ...problemOf(error) }, "history not read");
    watch.dueAt = clock.monotonic() + Math.max(failure?.retryAfterMs ?? 0, backoff(watch.failures, settings.delivery));
    if (failure?.kind !== "retry" && failure?.kind !== "unknown") await this.#release(room.id, watch);
  }

  async #release(roomId: number, watch: Watch): Promise<void> {
    if (watch.holdUntil === undefined) return;
    watch.holdUntil = undefined;
    await this.#deps.intake.of(roomId).release();
  }
}
