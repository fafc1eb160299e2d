import { LRUCache } from "lru-cache";
import { LONGEST_TRAIL, type Trail } from "../../../envelope/events.ts";
import { holding } from "../../../lib/bounded.ts";
import { digest } from "../../../lib/hash.ts";
import type { Room, Topology } from "../../../links/topology.ts";
import { MEMORY_MS, REMEMBERED_POSTS } from "./fingerprint.ts";

/** Proves a circle of installations: each adds to a copy's trail a mark for its bot and the room that it read. */
export class Trails {
  readonly #topology: Topology;
  readonly #marks = new WeakMap<Room, string>();
  readonly #passedAt = new LRUCache<string, number>(holding(REMEMBERED_POSTS));

  constructor(topology: Topology) {
    this.#topology = topology;
  }

  extend(room: Room, trail: Trail = []): Trail {
    return [...trail.slice(1 - LONGEST_TRAIL), this.#markOf(room)];
  }

  /**
   * Undefined unless we have already carried the message out of this room, or out of one that it would now go to.
   * The first to come back goes on, since in a one-way circle the other installation has not met its own mark yet.
   */
  judge(room: Room, trail: Trail | undefined, now: number): "pass on" | "withhold" | undefined {
    if (!trail?.length) return undefined;
    const rooms = [room, ...Array.from(room.routes.values(), (route) => route.target)];
    const mark = rooms.map((it) => this.#markOf(it)).find((it) => trail.includes(it));
    if (mark === undefined) return undefined;
    if (now - (this.#passedAt.get(mark) ?? -Infinity) < MEMORY_MS) return "withhold";
    this.#passedAt.set(mark, now);
    return "pass on";
  }

  #markOf(room: Room): string {
    let mark = this.#marks.get(room);
    if (mark === undefined) {
      const identity = this.#topology.identity(room.account);
      mark = digest([identity?.realm, identity?.user, room.nativeId]).toString(36);
      this.#marks.set(room, mark);
    }
    return mark;
  }
}
