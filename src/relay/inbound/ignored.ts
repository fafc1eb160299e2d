import { LRUCache } from "lru-cache";
import type { RoomEvent } from "../../envelope/events.ts";
import type { IgnoreReason } from "../../envelope/fates.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { holding } from "../../lib/bounded.ts";
import type { Room } from "../../links/topology.ts";
import type { Statement } from "../../store/db.ts";
import { type IgnoredEvent, ignoredAmong, saveIgnored, saveIgnoredWith } from "../../store/ignored.ts";
import { digest } from "../shared/hash.ts";
import type { Dependencies } from "./decision.ts";
import { crosses, type Fate, type Fates } from "./decision.ts";

const REMEMBERED = 10_000;

/** These are as common as messages and explain nothing in a trace, so they are only counted. */
const UNSTORED: readonly IgnoreReason[] = ["own", "duplicate"];
/** What reading history a second time comes to. */
const REREAD: readonly IgnoreReason[] = [...UNSTORED, "stale"];

/** Where an event was seen. History shows the same events again and again. */
export type Origin = "live" | "history";

/** As much of an event as is known to an adapter that could not hand it in. */
export interface Unread {
  readonly kind: "event";
  readonly id: MessageId;
}

/** What is to be stored with an event's commit, and counted after it. */
export interface Entry {
  readonly statements: readonly Statement[];
  readonly reasons: readonly IgnoreReason[];
}

type Ignored = Extract<Fate, { ignored: IgnoreReason }>;

const NO_ENTRY: Entry = { statements: [], reasons: [] };

const subjectOf = (event: RoomEvent | Unread): MessageId => ("target" in event ? event.target : event.id);

/** The same for an event live and in history, which does not date a reaction. */
export function eventKey(roomId: number | null, event: RoomEvent | Unread): number {
  const identity = [roomId, event.kind, subjectOf(event)];
  if (event.kind === "reaction") return digest([identity, event.by, event.emoji, event.added]);
  return digest(event.kind === "edit" || event.kind === "pin" ? [identity, event.at] : identity);
}

export function ignoredRow(
  { roomId, account }: Pick<IgnoredEvent, "roomId" | "account">,
  event: RoomEvent | Unread,
  { route, ignored: reason }: Ignored,
  ignoredAt: number,
): IgnoredEvent {
  const about = { eventKey: eventKey(roomId, event), kind: event.kind, nativeId: subjectOf(event) };
  return { ...about, roomId, account, targetId: route?.target.id ?? 0, reason, ignoredAt };
}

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

  has(room: Room, event: RoomEvent | Unread): boolean {
    return this.#stored.has(eventKey(room.id, event));
  }

  /** `messageId` is that of the original which the same commit records. */
  enter(room: Room, event: RoomEvent | Unread, fates: Fates, origin: Origin, messageId?: number): Entry {
    const ignored = this.#notable(fates).filter((fate) => origin === "live" || !REREAD.includes(fate.ignored));
    const stored = ignored.filter((fate) => !UNSTORED.includes(fate.ignored));
    if (stored.length === 0) return ignored.length === 0 ? NO_ENTRY : { statements: [], reasons: reasonsOf(ignored) };
    if (this.has(room, event))
      return origin === "history" || crosses(fates) ? NO_ENTRY : { statements: [], reasons: ["duplicate"] };
    this.#stored.set(eventKey(room.id, event), true);
    const source = { roomId: room.id, account: room.account };
    const rows = stored.map((fate) => ignoredRow(source, event, fate, this.#deps.clock.now()));
    return {
      statements: rows.map((row) => (messageId === undefined ? saveIgnored(row) : saveIgnoredWith(messageId, row))),
      reasons: reasonsOf(stored),
    };
  }

  /** An archive or an outgoing hook takes only some kinds by design, which is news only if it is the sole target. */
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
