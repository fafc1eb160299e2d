import type { RoomEvent } from "../../envelope/events.ts";
import type { IgnoreReason } from "../../envelope/fates.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { roomFields } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import { forgetWaiting, saveWaiting } from "../../store/waiting.ts";
import type { Dependencies } from "./decision.ts";
import { type Decision, toChange } from "./decision.ts";
import type { IgnoredEvents, Origin } from "./ignored.ts";

/** One room's writes, in order. An event leaves intake only through here: with its fates, or to wait for them. */
export class Submissions {
  readonly #deps: Dependencies;
  readonly #ignored: IgnoredEvents;
  #last: Promise<unknown> = Promise.resolve();

  constructor(deps: Dependencies, ignored: IgnoredEvents) {
    this.#deps = deps;
    this.#ignored = ignored;
  }

  /** Resolves when everything submitted so far is durable. */
  get committed(): Promise<unknown> {
    return this.#last;
  }

  decide(room: Room, event: RoomEvent, decision: Decision, origin: Origin): void {
    const { store, queues, log, observer } = this.#deps;
    const change = toChange(this.#deps, decision);
    const { message, deliveries = [], statements: own = [] } = change;
    const { statements, reasons } = this.#ignored.enter(room, event, decision.fates, origin, message?.id);
    const count = (fresh: boolean): Promise<void> | undefined => {
      const counted: readonly IgnoreReason[] = fresh ? reasons : origin === "live" ? ["duplicate"] : [];
      for (const reason of counted) observer.ignored(room.account, reason);
      if (!fresh || deliveries.length === 0) return undefined;
      observer.accepted(room, event);
      log.debug({ message: deliveries[0]?.messageId, kind: event.kind, ...roomFields(room) }, "accepted");
      return decision.accepted?.(deliveries);
    };
    for (const delivery of deliveries) queues.expect(delivery);
    const whole = statements.length > 0 ? { ...change, statements: [...own, ...statements] } : change;
    if (message || deliveries.length > 0 || whole.statements?.length) this.#track(store.commit(whole).then(count));
    else void count(true);
  }

  /** Keeps the event until the `target` appears or, with null, until the room has caught up. */
  park(room: Room, event: RoomEvent, target: MessageId | null): void {
    const { store, clock } = this.#deps;
    const row = { id: store.newId(), receivedAt: clock.now(), roomId: room.id, target, event };
    this.#track(store.commit({ statements: [saveWaiting(row)] }));
  }

  unpark(ids: readonly number[]): void {
    if (ids.length > 0) this.#track(this.#deps.store.commit({ statements: [forgetWaiting(ids)] }));
  }

  #track(commit: Promise<unknown>): void {
    this.#last = commit;
    // A failure reaches the caller through the last commit of its turn, and the daemon through the store.
    commit.catch(() => {});
  }
}
