import { z } from "zod";
import type { AccountState, StateChanges } from "../../src/envelope/host.ts";
import { type Json, type RoomId, roomId, type UserId } from "../../src/envelope/ids.ts";

const cursorSchema = z.object({ token: z.string().optional(), at: z.number() });

/** A place in the server's stream, and about when it was reached. It loses its token if the server disowns it. */
export type Cursor = z.infer<typeof cursorSchema>;

const IN_STEP = "in step";

/** A room is passed over for a little while after its link too, until its name has been looked up. */
const PASSES_REMEMBERED = 16;

/**
 * How far each room has been handed in. A room is in step with the account's sync position, or is behind at a cursor
 * of its own, or has never been read. Only a room that has been linked is ever stored.
 *
 * Changes are collected, to be committed with the events that they account for.
 */
export class Cursors {
  #position: Cursor | undefined;
  readonly #prefix: string;
  readonly #rooms = new Map<RoomId, Cursor | typeof IN_STEP>();
  /** For each room that is not linked, the positions after its latest events. Never stored. */
  readonly #passedOver = new Map<RoomId, Cursor[]>();
  #changes: Record<string, Json> = {};

  private constructor(prefix: string) {
    this.#prefix = prefix;
  }

  static async load(state: AccountState, user: UserId): Promise<Cursors> {
    const cursors = new Cursors(`${user} read `);
    for (const [key, value] of await state.list(cursors.#prefix)) {
      const name = key.slice(cursors.#prefix.length);
      const cursor = cursorSchema.safeParse(value).data;
      if (name === "sync") cursors.#position = cursor;
      else if (cursor || value === IN_STEP) cursors.#rooms.set(roomId(name), cursor ?? IN_STEP);
    }
    // The sync starts afresh, which leaves no room in step with it.
    if (cursors.#position?.token === undefined) for (const room of cursors.#rooms.keys()) cursors.fallBehind(room);
    return cursors;
  }

  get position(): Cursor | undefined {
    return this.#position;
  }

  isInStep(room: RoomId): boolean {
    return this.#rooms.get(room) === IN_STEP;
  }

  cursorOf(room: RoomId): Cursor | undefined {
    const cursor = this.#rooms.get(room);
    return cursor === IN_STEP ? this.#position : cursor;
  }

  /** Call when the sync has moved past the events of a room that is not linked. */
  passOver(room: RoomId): void {
    if (!this.#position) return;
    this.#passedOver.set(room, [...(this.#passedOver.get(room) ?? []), this.#position].slice(-PASSES_REMEMBERED));
  }

  /** The position from which a room's events are new, if it was watched until it was linked at the given time. */
  linkedAt(room: RoomId, time: number): Cursor | undefined {
    return this.#passedOver.get(room)?.findLast((cursor) => cursor.at < time);
  }

  /** Leaves the room where the sync stands now. */
  fallBehind(room: RoomId): void {
    if (this.isInStep(room)) Object.assign(this.#changes, this.set(room, this.#position));
  }

  /** Moves the sync on. Returns the rooms' changes, which must not be stored later than the new position. */
  advance(position: Cursor): { rooms: StateChanges; position: StateChanges } {
    const rooms = this.#changes;
    this.#changes = {};
    this.#position = position;
    return { rooms, position: { [`${this.#prefix}sync`]: position } };
  }

  rejoinSync(room: RoomId): StateChanges {
    this.#passedOver.delete(room);
    return this.set(room, IN_STEP);
  }

  /** Returns the change to store. Without a cursor the room is forgotten. */
  set(room: RoomId, cursor: Cursor | typeof IN_STEP | undefined): StateChanges {
    if (cursor) this.#rooms.set(room, cursor);
    else this.#rooms.delete(room);
    return { [this.#prefix + room]: cursor ?? null };
  }
}
