import { Mutex } from "async-mutex";
import type { PostTask } from "../../envelope/delivery.ts";
import type { Post, RoomEvent } from "../../envelope/events.ts";
import { Failure, problemOf } from "../../envelope/failure.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { whenFree } from "../../lib/event-loop.ts";
import { describe, roomFields } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import { StoreFailure } from "../../store/db.ts";
import { eventKey } from "../../store/ignored.ts";
import { type Message, newestPostTime, originals, resolveMessage } from "../../store/messages.ts";
import { reactionByNativeId } from "../../store/reactions.ts";
import { waitingFor } from "../../store/waiting.ts";
import type { Dependencies } from "./decision.ts";
import { type Decision, ignore, precedes, routesAt, whyUnrouted } from "./decision.ts";
import {
  asEdit,
  changeReaction,
  changesContent,
  decideDelete,
  decideEdit,
  decideFollowUp,
  type FollowUp,
  type Subject,
} from "./follow-ups.ts";
import type { IgnoredEvents, Origin } from "./ignored.ts";
import type { LoopGuard } from "./loops/guard.ts";
import { decideAnnouncement, decideCommand, decidePost, relate, unreadable } from "./originals.ts";
import { Submissions } from "./submissions.ts";

const PAGE = 500;

/** The event has taken its place in the order, and will be durable when `committed` resolves. */
export interface Submitted {
  readonly committed: Promise<unknown>;
}

/**
 * Mutex one room's events into deliveries, strictly in order. A plain post needs nothing from the store, so the next
 * event does not wait for its commit; anything that reads waits for the writes before it.
 */
export class RoomIntake {
  /** Whether a live event is waiting for the catch-up. */
  hasParked = false;
  readonly #deps: Dependencies;
  readonly #roomId: number;
  readonly #mutex = new Mutex();
  readonly #loops: LoopGuard;
  /** Ids of messages that have not appeared yet, with the monotonic time when something began to wait for them. */
  readonly #awaited = new Map<MessageId, number>();
  readonly #ignored: IgnoredEvents;
  readonly #submissions: Submissions;
  #newestPostAt: number | undefined;
  #hold: symbol | undefined;

  constructor(deps: Dependencies, roomId: number, ignored: IgnoredEvents, loops: LoopGuard) {
    this.#deps = deps;
    this.#roomId = roomId;
    this.#ignored = ignored;
    this.#loops = loops;
    this.#submissions = new Submissions(deps, ignored);
  }

  live(event: RoomEvent): Promise<Submitted> {
    return this.#inTurn((room) =>
      this.#guarded(room, event, "live", async () => {
        if (this.#isScreenedOut(room, event, "live")) return;
        if (!this.#hold) return this.#ingest(room, event, "live", null);
        this.hasParked = true;
        this.#submissions.park(room, event, null);
      }),
    );
  }

  /** Events as history showed them at `readAt`. */
  async history(events: readonly RoomEvent[], readAt: number): Promise<void> {
    await this.#durably(async (room) => {
      const foreign = events.filter((event) => !this.#isOwn(room, event));
      await this.#submissions.committed;
      const ids = foreign.flatMap((event) => ("target" in event ? [] : event.id));
      const known = new Map((await this.#deps.store.run(originals(room.id, ids))).map((it) => [it.nativeId, it]));
      await this.#ignored.recall(room, foreign);
      for (const event of foreign) {
        const message = "target" in event ? undefined : known.get(event.id);
        await this.#guarded(room, event, "history", () => this.#reread(room, event, message, readAt));
      }
    });
  }

  /** Originals that have been found missing from history. */
  async vanished(ids: readonly MessageId[], at: number, withheld: string | undefined): Promise<void> {
    await this.#durably(async (room) => {
      await this.#submissions.committed;
      for (const message of await this.#deps.store.run(originals(room.id, ids))) {
        if (message.deleted) continue;
        const event = { kind: "delete", room: room.nativeId, at, target: message.nativeId } as const;
        this.#submissions.decide(room, event, { ...decideDelete(this.#deps, room, at, message), withheld }, "history");
      }
    });
  }

  /** While history is being read, live events wait in the store so that missed ones can go first. */
  hold(): void {
    this.#hold = Symbol();
  }

  /** Lets through the events that waited, and then new ones, unless the room is held again meanwhile. */
  async release(): Promise<void> {
    const hold = this.#hold;
    await this.#durably(async (room) => {
      while (this.#hold === hold && (await this.#replay(room, null)));
      if (this.#hold !== hold) return;
      this.#hold = undefined;
      this.hasParked = false;
    });
  }

  /** Looks again at the events that wait for this message: after a restart, or because a copy with its id is known. */
  async appeared(id: MessageId, evenIfUnknown = false): Promise<void> {
    if (evenIfUnknown || this.#awaited.has(id))
      await this.#durably(async (room) => void (await this.#replay(room, id)));
  }

  forgetAwaitedBefore(time: number): void {
    for (const [id, since] of this.#awaited) if (since < time) this.#awaited.delete(id);
  }

  #inTurn(task: (room: Room) => Promise<void>): Promise<Submitted> {
    return this.#mutex.runExclusive(() =>
      this.#deps.topology.whileLinked(this.#roomId, async () => {
        const room = this.#deps.topology.room(this.#roomId);
        // Work that outlasts a handover would queue deliveries of which the next owner never hears.
        if (room && !this.#deps.connections.get(room.account))
          throw new Failure("retry", "the account is no longer ours");
        if (room) await task(room);
        return { committed: this.#submissions.committed };
      }),
    );
  }

  async #durably(task: (room: Room) => Promise<void>): Promise<void> {
    await (await this.#inTurn(task)).committed;
  }

  /** An event that throws is still acknowledged, or it would come back and stop the room for ever. */
  async #guarded(room: Room, event: RoomEvent, origin: Origin, take: () => Promise<void>): Promise<void> {
    try {
      await whenFree(take);
    } catch (error) {
      if (error instanceof StoreFailure) throw error;
      const isNews = origin === "live" || !this.#ignored.has(room, event);
      this.#submissions.decide(room, event, ignore("error"), origin);
      if (event.kind === "post") this.#leaveLine(room, event);
      if (!isNews) return;
      const problem = problemOf(error);
      this.#deps.log.error({ ...roomFields(room), ...problem }, "event could not be read");
      await this.#deps.notices.alert(`unread ${room.id}`, `An event in ${describe(room)} was skipped`, problem);
    }
  }

  #leaveLine(room: Room, original: Post): void {
    try {
      if (this.#isOwn(room, original)) return;
      const post = unreadable(original);
      // The error has been counted, so a line that is there already must not be.
      this.#submissions.decide(room, post, decidePost(room, { kind: "post", post }, null), "history");
    } catch (error) {
      // Without even an author to name, the counted error is all that can be left.
      if (error instanceof StoreFailure) throw error;
    }
  }

  #isOwn(room: Room, event: RoomEvent): boolean {
    const actor = event.kind !== "reaction" && "author" in event ? event.author.id : event.by;
    return actor !== undefined && this.#deps.topology.isOurs(room, actor);
  }

  /** Deals with what needs neither the store nor a place in the order: commands, echoes and events without a route. */
  #isScreenedOut(room: Room, event: RoomEvent, origin: Origin): boolean {
    const obey = event.kind === "post" && this.#deps.commandIn(room.account, event);
    let decision: Decision;
    if (obey) decision = decideCommand(room, event);
    else if (this.#isOwn(room, event)) decision = ignore("own");
    // Even in a room that is only written to, a deleted copy has to be noted.
    else if (event.kind === "delete" || routesAt(room, event.at).length > 0) return false;
    else decision = ignore(whyUnrouted(room));
    this.#submissions.decide(room, event, decision, origin);
    if (obey) obey();
    return true;
  }

  /** A recorded post has had its fate, unless its content differs: then it has been edited. */
  async #reread(room: Room, event: RoomEvent, message: Message | undefined, readAt: number): Promise<void> {
    if (!message) {
      if (this.#isScreenedOut(room, event, "history")) return;
      return this.#ingest(room, event, "history", event.kind === "post" && event.edited ? readAt : null);
    }
    if (event.kind !== "post" || message.deleted) return;
    // A crash may have come between the record of a command and its start.
    if (message.announcement) return this.#deps.commandIn(room.account, event)?.();
    const edit = asEdit(event, readAt);
    if (edit.author.id === message.authorId && changesContent(edit, message))
      this.#submissions.decide(room, edit, decideEdit(this.#deps, room, edit, message), "history");
  }

  async #ingest(room: Room, event: RoomEvent, origin: Origin, revisedAt: number | null): Promise<void> {
    if (event.kind === "post") return this.#post(room, event, origin, revisedAt);
    if (!("target" in event)) return this.#submissions.decide(room, event, decideAnnouncement(room, event), origin);
    if (await this.#followUp(room, event, origin)) return;
    if (origin === "live" || !(await this.#hasWaited(room, event))) this.#submissions.park(room, event, event.target);
  }

  async #hasWaited(room: Room, event: FollowUp): Promise<boolean> {
    if (this.#ignored.has(room, event)) return true;
    const key = eventKey(room.id, event);
    const rows = await this.#deps.store.run(waitingFor(room.id, event.target, PAGE));
    return rows.some((row) => eventKey(room.id, row.event) === key);
  }

  async #post(room: Room, post: Post, origin: Origin, revisedAt: number | null): Promise<void> {
    const deps = this.#deps;
    const related = post.replyTo ?? post.thread;
    const relations = related
      ? await relate(deps, room, post, async (id) => (await this.#find(room, id))?.message)
      : {};
    // A stream that resumes by itself is in order, whatever its timestamps say.
    if (deps.connections.get(room.account)?.adapter.history)
      this.#newestPostAt ??= await deps.store.run(newestPostTime(room.id));
    const straggler = this.#newestPostAt !== undefined && precedes(deps, room, post.at, this.#newestPostAt);
    if (this.#newestPostAt !== undefined && !straggler) this.#newestPostAt = post.at;
    const trail = this.#loops.trailOf(room, post);
    const task: PostTask = { kind: "post", post, trail, ...relations, ...(straggler && { straggler }) };
    const decision = this.#loops.check(room, post, decidePost(room, task, revisedAt));
    if (this.#awaited.has(post.id)) {
      // What came ahead of the post must be queued before a queue takes it up, or a deleted post would be sent.
      await deps.queues.whileStill([...room.routes.keys()], async () => {
        this.#submissions.decide(room, post, decision, origin);
        await this.#replay(room, post.id);
        await this.#submissions.committed;
      });
    } else this.#submissions.decide(room, post, decision, origin);
  }

  /** False when its message is not known yet. */
  async #followUp(room: Room, event: FollowUp, origin: Origin): Promise<boolean> {
    const deps = this.#deps;
    const waitingSince = this.#awaited.get(event.target);
    // Noted before looking, so that a copy recorded just after the look is not missed.
    this.#awaited.set(event.target, deps.clock.monotonic());
    const decision = (await this.#takeBack(room, event)) ?? (await this.#aboutMessage(room, event));
    if (!decision) return false;
    if (waitingSince === undefined) this.#awaited.delete(event.target);
    const checked = event.kind === "edit" ? this.#loops.check(room, event, decision) : decision;
    this.#submissions.decide(room, event, checked, origin);
    return true;
  }

  async #takeBack(room: Room, event: FollowUp): Promise<Decision | undefined> {
    if (event.kind !== "delete") return undefined;
    await this.#submissions.committed;
    const reaction = await this.#deps.store.run(reactionByNativeId(room.id, event.target));
    return (
      reaction && changeReaction(this.#deps, room, { ...reaction, active: false, changedAt: event.at }, reaction.active)
    );
  }

  async #aboutMessage(room: Room, event: FollowUp): Promise<Decision | undefined> {
    await this.#submissions.committed;
    const subject = await this.#deps.store.run(resolveMessage(room.id, event.target));
    return subject && decideFollowUp(this.#deps, room, event, subject);
  }

  /** Someone can answer a copy before we have recorded it, so a miss waits for the send that is under way. */
  async #find(room: Room, id: MessageId): Promise<Subject | undefined> {
    const { store, queues } = this.#deps;
    const recorded = queues.stepRecorded(room.id);
    await this.#submissions.committed;
    const subject = await store.run(resolveMessage(room.id, id));
    if (subject || !recorded) return subject;
    await recorded();
    return store.run(resolveMessage(room.id, id));
  }

  /** Returns whether there may be more. Doing any of it twice, after a crash, changes nothing. */
  async #replay(room: Room, target: MessageId | null): Promise<boolean> {
    if (target !== null) this.#awaited.delete(target);
    await this.#submissions.committed;
    const rows = await this.#deps.store.run(waitingFor(room.id, target, PAGE));
    const stillWaiting = new Set<number>();
    for (const { id, event } of rows) {
      await this.#guarded(room, event, "live", async () => {
        if (target === null) await this.#ingest(room, event, "live", null);
        else if (!("target" in event && (await this.#followUp(room, event, "live")))) stillWaiting.add(id);
      });
    }
    this.#submissions.unpark(rows.map((row) => row.id).filter((id) => !stillWaiting.has(id)));
    return rows.length === PAGE;
  }
}
