import { LRUCache } from "lru-cache";
import type { IgnoreReason, RoomEvent } from "../../envelope/events.ts";
import { holding } from "../../lib/bounded.ts";
import type { Room } from "../../links/topology.ts";
import type { Statement } from "../../store/db.ts";
import {
  eventKey,
  type Ignorable,
  ignoredAmong,
  ignoredRow,
  saveIgnored,
  saveIgnoredWith,
} from "../../store/ignored.ts";
import { crosses, type Dependencies, type Fate, type Fates } from "./decision.ts";

const REMEMBERED = 10_000;

/** These are as common as messages and explain nothing in a trace, so they are only counted. */
const UNSTORED: readonly IgnoreReason[] = ["own", "duplicate"];
/** What reading history a second time comes to. */
const REREAD: readonly IgnoreReason[] = [...UNSTORED, "stale"];

/** Where an event was seen. History shows the same events again and again. */
export type Origin = "live" | "history";

/** What is to be stored with an event's commit, and counted after it. */
interface Entry {
  readonly statements: readonly Statement[];
  readonly reasons: readonly IgnoreReason[];
}

type Ignored = Extract<Fate, { ignored: IgnoreReason }>;

const NO_ENTRY: Entry = { statements: [], reasons: [] };

/** Has each ignored event stored for the trace and counted, once. */
export class IgnoredEvents {
  readonly #deps: Dependencies;
  readonly #stored = new LRUCache<number, true>(holding(REMEMBERED));

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  /** Learns which of these events have been stored already, perhaps by an earlier run. */
  async recall(room: Room, events: readonly RoomEvent[]): Promise<void> {
    const keys = events.map((event) => eventKey(room.id, event)).filter((key) => !this.#stored.get(key));
    if (keys.length === 0) return;
    for (const row of await this.#deps.store.run(ignoredAmong(keys))) this.#stored.set(row.eventKey, true);
  }

  has(room: Room, event: Ignorable): boolean {
    return this.#stored.has(eventKey(room.id, event));
  }

  /** `messageId` is that of the original which the same commit records. */
  record(room: Room, event: Ignorable, fates: Fates, origin: Origin, messageId?: number): Entry {
    const ignored = this.#notable(fates).filter((fate) => origin === "live" || !REREAD.includes(fate.ignored));
    const stored = ignored.filter((fate) => !UNSTORED.includes(fate.ignored));
    if (stored.length === 0) return ignored.length === 0 ? NO_ENTRY : { statements: [], reasons: reasonsOf(ignored) };
    if (this.has(room, event))
      return origin === "history" || crosses(fates) ? NO_ENTRY : { statements: [], reasons: ["duplicate"] };
    this.#stored.set(eventKey(room.id, event), true);
    const source = { roomId: room.id, account: room.account, ignoredAt: this.#deps.clock.now() };
    const rows = stored.map((fate) =>
      ignoredRow(event, { ...source, targetId: fate.route?.target.id, reason: fate.ignored }),
    );
    return {
      statements: rows.map((row) => (messageId === undefined ? saveIgnored(row) : saveIgnoredWith(messageId, row))),
      reasons: reasonsOf(stored),
    };
  }

  /** An archive or an outgoing hook takes only some kinds by design, which is worth noting only if it is the sole target. */
  #notable(fates: Fates): Ignored[] {
    const all = fates.filter((fate) => "ignored" in fate);
    if (all.length === 0) return all;
    const ofRooms = all.filter(
      ({ route }) => !route || !this.#deps.connections.get(route.target.account)?.adapter.journal,
    );
    if (crosses(fates)) return ofRooms;
    const ignored = ofRooms.length > 0 ? ofRooms : all;
    const reasons = reasonsOf(ignored);
    return reasons.length === 1 ? reasons.map((reason) => ({ ignored: reason })) : ignored;
  }
}

const reasonsOf = (fates: readonly Ignored[]): IgnoreReason[] => [...new Set(fates.map((fate) => fate.ignored))];
