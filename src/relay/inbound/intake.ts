import type { RoomEvent } from "../../envelope/events.ts";
import type { IgnoreReason } from "../../envelope/fates.ts";
import type { MessageId } from "../../envelope/ids.ts";
import type { Room } from "../../links/topology.ts";
import type { Statement } from "../../store/db.ts";
import { awaitedIn } from "../../store/waiting.ts";
import type { Dependencies } from "./decision.ts";
import { ignore } from "./decision.ts";
import { IgnoredEvents } from "./ignored.ts";
import { LoopGuard } from "./loops/guard.ts";
import { RoomIntake } from "./room-intake.ts";

/** Where every room's events come in. */
export class Intake {
  readonly #deps: Dependencies;
  readonly #rooms = new Map<number, RoomIntake>();
  readonly #ignored: IgnoredEvents;
  readonly #loops: LoopGuard;

  constructor(deps: Dependencies) {
    this.#deps = deps;
    this.#ignored = new IgnoredEvents(deps);
    this.#loops = new LoopGuard(deps);
  }

  of(roomId: number): RoomIntake {
    let intake = this.#rooms.get(roomId);
    if (!intake) {
      intake = new RoomIntake(this.#deps, roomId, this.#ignored, this.#loops);
      this.#rooms.set(roomId, intake);
    }
    return intake;
  }

  /** `after` is committed with the last of the events or later, never before. */
  async accept(account: string, events: readonly RoomEvent[], after: readonly Statement[]): Promise<void> {
    const { topology, store } = this.#deps;
    const submitted = await Promise.all(
      events.flatMap((event) => {
        const room = topology.linked(account, event.room);
        return room ? this.of(room.id).live(event) : [];
      }),
    );
    const commits = submitted.map((it) => it.committed);
    await Promise.all(after.length > 0 ? [...commits, store.commit({ statements: after })] : commits);
  }

  /** Accounts for an event that its adapter does not hand in. */
  ignore(room: Room, reason: IgnoreReason, id: MessageId | undefined): void {
    const { store, observer } = this.#deps;
    observer.ignored(room.account, reason);
    if (id === undefined) return;
    const { statements } = this.#ignored.enter(room, { kind: "event", id }, ignore(reason).fates, "live");
    // Nobody waits for this, and the store reports its own failure.
    if (statements.length > 0) store.commit({ statements }).catch(() => {});
  }

  /** Takes up the events that an earlier run left waiting. Those behind a catch-up are released by the next one. */
  async resume(roomIds: readonly number[]): Promise<void> {
    for (const { roomId, target } of await this.#deps.store.run(awaitedIn(roomIds))) {
      if (target !== null) await this.of(roomId).appeared(target, true);
    }
  }

  forget(keep: (roomId: number) => boolean): void {
    for (const roomId of this.#rooms.keys()) if (!keep(roomId)) this.#rooms.delete(roomId);
  }

  forgetAwaited(olderThanMs: number): void {
    const time = this.#deps.clock.monotonic() - olderThanMs;
    for (const intake of this.#rooms.values()) intake.forgetAwaitedBefore(time);
  }
}
