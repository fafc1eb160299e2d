import { Mutex } from "async-mutex";
import type { Delivery } from "../../envelope/delivery.ts";
import type { RoomEvent } from "../../envelope/events.ts";
import type { Clock } from "../../envelope/host.ts";
import { digest } from "../../lib/hash.ts";
import { startOf } from "../../lib/periods.ts";
import type { Room, Route } from "../../links/topology.ts";
import type { Observer, Outcome } from "../../relay/shared/observer.ts";
import type { Runner } from "../../store/db.ts";
import { addRollups, type Counts, noCounts, type Rollup } from "../../store/usage.ts";
import { ARCHIVE } from "../archive/expand.ts";

/** The counts of a room (what was written there) or of a route (what it carried) in one minute. */
interface Gathered extends Counts {
  readonly at: number;
  readonly bridges: readonly string[];
  readonly platform: string;
  readonly authors: Set<string>;
}

/** Counts traffic in memory, at the cost of one look-up for each event, until it is flushed. */
export class Meter implements Partial<Observer> {
  readonly #clock: Clock;
  readonly #store: Runner;
  readonly #flushes = new Mutex();
  readonly #current = new Map<Room | Route, Gathered>();
  #unsaved: Gathered[] = [];

  constructor(clock: Clock, store: Runner) {
    this.#clock = clock;
    this.#store = store;
  }

  accepted(room: Room, event: RoomEvent): void {
    if (event.kind !== "post") return;
    const counts = this.#countsOf(room);
    counts.messages++;
    if (!event.author.bot) counts.authors.add(event.author.id);
  }

  finished(_room: Room, { task }: Delivery, outcome: Outcome, delayMs: number, route: Route | undefined): void {
    if (!route) return;
    if (outcome === "failed") this.#countsOf(route).failed++;
    if (outcome !== "delivered" || task.kind !== "post") return;
    const counts = this.#countsOf(route);
    counts.delivered++;
    counts.delayMs += delayMs;
    counts.slowestMs = Math.max(counts.slowestMs, delayMs);
  }

  carried(route: Route, bytes: number): void {
    const counts = this.#countsOf(route);
    counts.files++;
    counts.bytes += bytes;
  }

  /** Once this resolves, the store has all that was counted before the call. What it cannot take is kept. */
  flush(): Promise<void> {
    return this.#flushes.runExclusive(async () => {
      const batch = this.#unsaved;
      if (batch.length === 0) return;
      this.#unsaved = [];
      this.#current.clear();
      try {
        await this.#store.run(addRollups(batch.flatMap(toRollups)));
      } catch (error) {
        this.#unsaved = batch.concat(this.#unsaved);
        throw error;
      }
    });
  }

  #countsOf(subject: Room | Route): Gathered {
    const at = startOf("minute", this.#clock.now());
    const known = this.#current.get(subject);
    if (known?.at === at) return known;
    const [room, routes] = "target" in subject ? [subject.target, [subject]] : [subject, [...subject.routes.values()]];
    const { platform } = room;
    // Keeping a message is no traffic.
    const bridges = platform === ARCHIVE ? [] : [...new Set(routes.map((route) => route.rules.bridge))];
    const fresh = { ...noCounts(), at, bridges, platform, authors: new Set<string>() };
    this.#current.set(subject, fresh);
    this.#unsaved.push(fresh);
    return fresh;
  }
}

function toRollups({ bridges, authors, ...counts }: Gathered): Rollup[] {
  const people = [...authors].map((author) => digest([counts.platform, author]));
  return bridges.map((bridge) => ({ ...counts, bridge, people }));
}
