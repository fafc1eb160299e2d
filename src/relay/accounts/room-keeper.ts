import pMap from "p-map";
import { Failure, type Problem, problemOf } from "../../envelope/failure.ts";
import type { RoomId } from "../../envelope/ids.ts";
import { backoff, Condition } from "../../lib/waits.ts";
import { describe } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import { StoreFailure } from "../../store/db.ts";
import type { Dependencies, Self } from "./dependencies.ts";

type Needs = Pick<Dependencies, "settings" | "topology" | "links" | "clock" | "log" | "notices">;

const AT_ONCE = { concurrency: 4 };

interface Setback {
  readonly problem: Problem;
  readonly held: boolean;
  readonly failures: number;
  readonly retryAt: number;
  /** What was asked of the room then. */
  readonly use: string;
}

/** Looks up and opens an account's rooms, and keeps trying those that fail. One bad room holds only itself. */
export class RoomKeeper {
  readonly setbacks = new Map<number, Setback>();
  readonly #deps: Needs;
  readonly #account: Self;
  /** Each open room, with the use that it was opened for. */
  readonly #open = new Map<number, string>();
  /** Rooms with something to deliver are opened first. */
  readonly #urgent = new Set<number>();
  readonly #work: Condition;
  readonly #onChange: () => void;

  constructor(deps: Needs, account: Self, onChange: () => void) {
    this.#deps = deps;
    this.#account = account;
    this.#work = new Condition(deps.clock);
    this.#onChange = onChange;
  }

  isOpen(roomId: number): boolean {
    return this.#open.has(roomId);
  }

  hurry(roomId: number): void {
    if (!this.#open.has(roomId)) this.#urgent.add(roomId);
  }

  /** After a reconnect every room is opened afresh, at once. */
  reset(): void {
    this.#open.clear();
    for (const [roomId, setback] of this.setbacks) this.setbacks.set(roomId, { ...setback, retryAt: 0 });
  }

  relinked(): void {
    const rooms = new Map(this.#rooms().map((room) => [room.id, room]));
    for (const [roomId, use] of this.#open) if (use !== useOf(rooms.get(roomId))) this.#open.delete(roomId);
    for (const roomId of this.setbacks.keys()) if (!rooms.has(roomId)) this.setbacks.delete(roomId);
    this.#work.notify();
  }

  close(room: Room, problem: Problem, held = true, retryAfterMs = 0): void {
    const { clock, settings, log, notices } = this.#deps;
    const earlier = this.setbacks.get(room.id);
    const failures = (earlier?.failures ?? 0) + 1;
    const retryAt = clock.monotonic() + Math.max(retryAfterMs, backoff(failures, settings.delivery));
    this.setbacks.set(room.id, { problem, held, failures, retryAt, use: useOf(room) });
    this.#open.delete(room.id);
    this.#work.notify();
    if (earlier?.problem.reason === problem.reason) return;
    const fields = { account: room.account, room: room.use.reference, id: room.bound ? room.nativeId : undefined };
    log.warn({ ...fields, title: room.title, ...problem }, held ? "room held" : "room not open yet");
    if (held) this.#account.inBackground(notices.alert(`room ${room.id}`, `${describe(room)} is held`, problem));
  }

  /** Turns the names that have never been looked up into ids, for good. */
  async bind(signal: AbortSignal): Promise<void> {
    const found = new Map<string, RoomId>();
    const notFound: string[] = [];
    const { adapter, name } = this.#account;
    const lookUp = async (room: Room): Promise<void> => {
      const { reference } = room.use;
      const wasHeld = this.setbacks.get(room.id)?.held;
      await this.#trying(room, signal, async () => {
        found.set(reference, await adapter.findRoom(reference, signal));
      });
      if (!wasHeld && this.setbacks.get(room.id)?.held) notFound.push(reference);
    };
    const placeholders = this.#due().filter((room) => !room.bound);
    await pMap(placeholders, lookUp, AT_ONCE);
    if (found.size + notFound.length > 0) await this.#deps.links.bind(name, found, notFound);
  }

  async open(signal: AbortSignal): Promise<void> {
    const { topology, links } = this.#deps;
    const open = (room: Room): Promise<void> =>
      this.#trying(room, signal, async () => {
        const { title } = await this.#account.adapter.openRoom(room.nativeId, room.use, signal);
        if (signal.aborted) return;
        this.#account.inBackground(links.retitle(room, title));
        this.setbacks.delete(room.id);
        if (useOf(topology.room(room.id)) === useOf(room)) this.#open.set(room.id, useOf(room));
        this.#onChange();
      });
    await pMap(this.#byUrgency(this.#due().filter((room) => room.bound)), open, AT_ONCE);
  }

  async keep(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const next = this.#closed().reduce((soonest, room) => Math.min(soonest, this.#retryAt(room)), Infinity);
      const wait = next - this.#deps.clock.monotonic();
      if (wait > 0) await this.#work.wait(signal, next === Infinity ? undefined : wait);
      await this.bind(signal);
      await this.open(signal);
    }
  }

  #rooms(): readonly Room[] {
    return this.#deps.topology.roomsOf(this.#account.name);
  }

  #closed(): Room[] {
    return this.#rooms().filter((room) => !this.#open.has(room.id));
  }

  /** A change in the configuration may be the cure, so it is tried at once. */
  #retryAt(room: Room): number {
    const setback = this.setbacks.get(room.id);
    return setback?.use === useOf(room) ? setback.retryAt : 0;
  }

  #due(): Room[] {
    return this.#closed().filter((room) => this.#retryAt(room) <= this.#deps.clock.monotonic());
  }

  *#byUrgency(rooms: readonly Room[]): Generator<Room> {
    const left = new Map(rooms.map((room) => [room.id, room]));
    for (const room of rooms) {
      for (const roomId of this.#urgent) {
        const urgent = left.get(roomId);
        this.#urgent.delete(roomId);
        if (urgent && left.delete(roomId)) yield urgent;
      }
      if (left.delete(room.id)) yield room;
    }
  }

  async #trying(room: Room, signal: AbortSignal, task: () => Promise<void>): Promise<void> {
    if (signal.aborted) return;
    try {
      await task();
    } catch (error) {
      if (signal.aborted) return;
      const failure = error instanceof Failure ? error : undefined;
      if (error instanceof StoreFailure || failure?.kind === "account") throw error;
      this.close(
        room,
        problemOf(error),
        failure?.kind !== "retry" && failure?.kind !== "unknown",
        failure?.retryAfterMs,
      );
    }
  }
}

const useOf = (room: Room | undefined): string => `${room?.nativeId} ${room?.use.writes} ${room?.use.encrypted}`;
