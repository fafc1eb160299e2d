import { Mutex } from "async-mutex";
import type { PostTask } from "../../envelope/delivery.ts";
import type { IgnoreReason, Post, RoomEvent } from "../../envelope/events.ts";
import { Failure, problemOf } from "../../envelope/failure.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { unreadableBody } from "../../format/phrases.ts";
import { whenFree } from "../../lib/event-loop.ts";
import { contentHash } from "../../lib/hash.ts";
import { describe, roomFields } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import { type Statement, StoreFailure } from "../../store/db.ts";
import { newDelivery } from "../../store/deliveries.ts";
import { newestPostTime } from "../../store/messages.ts";
import { awaitedIn, forgetWaiting, saveWaiting, waitingFor } from "../../store/waiting.ts";
import { objectionTo } from "../shared/carries.ts";
import { decideAnnouncement, decideCommand } from "./announcements.ts";
import {
  type Decision,
  type Dependencies,
  ignore,
  judgeRoutes,
  precedes,
  type Read,
  routesAt,
  whyUnrouted,
} from "./decision.ts";
import { decideFollowUp, type FollowUp } from "./follow-ups.ts";
import { IgnoredEvents, type Origin } from "./ignored.ts";
import { LoopGuard } from "./loops/guard.ts";
import { findRelations } from "./replies.ts";

export const WAITING_PAGE = 500;

/** Turns the events of all rooms into deliveries. A post goes through `accept`, and then down `RoomIntake`. */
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

  /** Resolves when the events may be acknowledged. `after` is committed with the last of them or later. */
  async accept(account: string, events: readonly RoomEvent[], after: readonly Statement[]): Promise<void> {
    const { topology, store } = this.#deps;
    const submitted = await Promise.all(
      events.flatMap((event) => {
        const room = topology.linked(account, event.room);
        return room ? this.of(room.id).takeLive(event) : [];
      }),
    );
    const commits = submitted.map((it) => it.committed);
    await Promise.all(after.length > 0 ? [...commits, store.commit({ statements: after })] : commits);
  }

  of(roomId: number): RoomIntake {
    const intake = this.#rooms.get(roomId) ?? new RoomIntake(this.#deps, roomId, this.#ignored, this.#loops);
    this.#rooms.set(roomId, intake);
    return intake;
  }

  /** Accounts for an event that its adapter does not hand in. */
  ignore(room: Room, reason: IgnoreReason, id: MessageId | undefined): void {
    this.#deps.observer.ignored(room.account, reason);
    if (id === undefined) return;
    const { statements } = this.#ignored.record(room, { kind: "event", id }, [{ ignored: reason }], "live");
    // Nobody waits for this, and the store reports its own failure.
    if (statements.length > 0) this.#deps.store.commit({ statements }).catch(() => {});
  }

  /** Takes up the events that an earlier run left waiting. Those behind a catch-up are released by the next one. */
  async resume(roomIds: readonly number[]): Promise<void> {
    for (const { roomId, target } of await this.#deps.store.run(awaitedIn(roomIds)))
      if (target !== null) await this.of(roomId).appeared(target, true);
  }

  forget(keep: (roomId: number) => boolean): void {
    for (const roomId of this.#rooms.keys()) if (!keep(roomId)) this.#rooms.delete(roomId);
  }

  forgetAwaited(olderThanMs: number): void {
    const time = this.#deps.clock.monotonic() - olderThanMs;
    for (const { awaited } of this.#rooms.values())
      for (const [id, since] of awaited) if (since < time) awaited.delete(id);
  }
}

/** The event has taken its place in the order, and will be durable when `committed` resolves. */
interface Submitted {
  readonly committed: Promise<unknown>;
}

/**
 * Takes one room's events, strictly in order: screens each, decides what becomes of it, and submits that as one
 * commit. A plain post reads nothing from the store, so the next event does not wait for its commit.
 */
export class RoomIntake {
  /** Whether a live event is waiting for the catch-up. */
  hasParked = false;
  /** Ids of messages that have not appeared yet, with the monotonic time when something began to wait for them. */
  readonly awaited = new Map<MessageId, number>();
  readonly deps: Dependencies;
  readonly ignored: IgnoredEvents;
  readonly #roomId: number;
  readonly #loops: LoopGuard;
  readonly #mutex = new Mutex();
  #lastCommit: Promise<unknown> = Promise.resolve();
  #newestPostAt: number | undefined;
  #hold: symbol | undefined;

  constructor(deps: Dependencies, roomId: number, ignored: IgnoredEvents, loops: LoopGuard) {
    this.deps = deps;
    this.#roomId = roomId;
    this.ignored = ignored;
    this.#loops = loops;
  }

  takeLive(event: RoomEvent): Promise<Submitted> {
    return this.#inOrder((room) =>
      this.skipOnError(room, event, "live", async () => {
        if (this.screenOut(room, event, "live")) return;
        if (this.#hold) this.park(room, event, null);
        else await this.take(room, event, "live");
      }),
    );
  }

  /** Settles what needs neither the store nor a place in the order: commands, echoes and events without a route. */
  screenOut(room: Room, event: RoomEvent, origin: Origin): boolean {
    const runCommand = event.kind === "post" && this.deps.commandIn(room.account, event);
    let decision: Decision;
    if (runCommand) decision = decideCommand(room, event);
    else if (this.isEcho(room, event)) decision = ignore("own");
    // Even in a room that is only written to, a deleted copy has to be noted.
    else if (event.kind === "delete" || routesAt(room, event.at).length > 0) return false;
    else decision = ignore(whyUnrouted(room));
    this.submit(room, event, decision, origin);
    if (runCommand) runCommand();
    return true;
  }

  isEcho(room: Room, event: RoomEvent): boolean {
    const actor = event.kind !== "reaction" && "author" in event ? event.author.id : event.by;
    return actor !== undefined && this.deps.topology.isOurs(room, actor, event.at);
  }

  /** `revisedAt` dates the text of a post that history shows as edited. */
  async take(room: Room, event: RoomEvent, origin: Origin, revisedAt: number | null = null): Promise<void> {
    if (event.kind === "post") await this.#takePost(room, event, origin, revisedAt);
    else if (!("target" in event)) this.submit(room, event, decideAnnouncement(room, event), origin);
    else if (!(await this.takeFollowUp(room, event, origin))) this.park(room, event, event.target);
  }

  async #takePost(room: Room, post: Post, origin: Origin, revisedAt: number | null): Promise<void> {
    const { deps } = this;
    const relations = (post.replyTo ?? post.thread) ? await findRelations(deps, this.read, room, post) : {};
    // A stream that resumes by itself is in order, whatever its timestamps say.
    if (deps.connections.get(room.account)?.adapter.history)
      this.#newestPostAt ??= await deps.store.run(newestPostTime(room.id));
    const straggler = this.#newestPostAt !== undefined && precedes(deps, room, post.at, this.#newestPostAt);
    if (this.#newestPostAt !== undefined && !straggler) this.#newestPostAt = post.at;
    const trail = this.#loops.trails.extend(room, post.trail);
    const task: PostTask = { kind: "post", post, trail, ...relations, ...(straggler && { straggler }) };
    const decision = this.#loops.withholdIfLooping(room, post, this.#decidePost(room, task, revisedAt));
    if (!this.awaited.has(post.id)) return this.submit(room, post, decision, origin);
    // What came ahead of the post must be queued before a queue takes it up, or a deleted post would be sent.
    await deps.queues.whilePaused([...room.routes.keys()], async () => {
      this.submit(room, post, decision, origin);
      await this.#replay(room, post.id);
      await this.#lastCommit;
    });
  }

  /** A post that no route carries is still recorded, so that its edits are recognised and need not wait. */
  #decidePost(room: Room, task: PostTask, revisedAt: number | null): Decision {
    const { post } = task;
    const routes = routesAt(room, post.at);
    const fates = judgeRoutes(room, routes, ({ rules }) => objectionTo(post, rules) ?? task);
    if (routes.length === 0) return { fates };
    const original = {
      roomId: room.id,
      nativeId: post.id,
      nativeThread: post.thread ?? null,
      authorId: post.author.id,
      writtenAt: post.at,
      revisedAt,
      hash: contentHash(post),
      threadId: task.threadId ?? null,
      fileCount: post.files?.length ?? 0,
      announcement: false,
    };
    return { fates, original };
  }

  /**
   * Commits the original and one delivery for each route that carries the event, from which the room queues go on.
   * The store drops both if it has the original already.
   */
  submit(room: Room, event: RoomEvent, decision: Decision, origin: Origin): void {
    const { store, queues, log, observer } = this.deps;
    const message = decision.original && { ...decision.original, id: store.newId() };
    const messageId = message?.id ?? decision.messageId ?? null;
    const deliveries = decision.fates.flatMap((fate) => {
      if (!("task" in fate)) return [];
      const fields = { roomId: fate.route.target.id, sourceId: fate.route.source.id, messageId, task: fate.task };
      return newDelivery(this.deps, { ...fields, reason: decision.withheld });
    });
    const ignored = this.ignored.record(room, event, decision.fates, origin, message?.id);
    const statements = [...(decision.statements ?? []), ...ignored.statements];
    const report = (isNew: boolean): Promise<void> | undefined => {
      if (isNew) for (const reason of ignored.reasons) observer.ignored(room.account, reason);
      else if (origin === "live") observer.ignored(room.account, "duplicate");
      if (!isNew || deliveries.length === 0) return undefined;
      observer.accepted(room, event);
      log.debug({ message: messageId, kind: event.kind, ...roomFields(room) }, "accepted");
      return decision.accepted?.(deliveries);
    };
    for (const delivery of deliveries) queues.submitted(delivery);
    if (!message && deliveries.length + statements.length === 0) void report(true);
    else this.#track(store.commit({ message, deliveries, statements }).then(report));
  }

  // The way of a plain post ends here. Next is what keeps the order, and then the events that have to wait.

  #inOrder(task: (room: Room) => Promise<unknown>): Promise<Submitted> {
    const { topology, connections } = this.deps;
    return this.#mutex.runExclusive(() =>
      topology.whileLinked(this.#roomId, async () => {
        const room = topology.room(this.#roomId);
        // Work that outlasts a handover would queue deliveries of which the next owner never hears.
        if (room && !connections.get(room.account)) throw new Failure("retry", "the account is no longer ours");
        if (room) await task(room);
        return { committed: this.#lastCommit };
      }),
    );
  }

  /** Runs the task in the room's order, and resolves when what it submitted is durable. */
  async durably(task: (room: Room) => Promise<unknown>): Promise<void> {
    await (await this.#inOrder(task)).committed;
  }

  #track(commit: Promise<unknown>): void {
    this.#lastCommit = commit;
    // A failure reaches the caller through the last commit of its task, and the daemon through the store.
    commit.catch(() => {});
  }

  readonly read: Read = async (query) => {
    await this.#lastCommit;
    return this.deps.store.run(query);
  };

  /** An event that throws is still acknowledged, or it would come back and stop the room for ever. */
  async skipOnError(room: Room, event: RoomEvent, origin: Origin, take: () => Promise<void>): Promise<void> {
    try {
      await whenFree(take);
    } catch (error) {
      if (error instanceof StoreFailure) throw error;
      const isReported = origin === "history" && this.ignored.has(room, event);
      this.submit(room, event, ignore("error"), origin);
      if (event.kind === "post") this.#submitUnreadable(room, event);
      if (isReported) return;
      const problem = problemOf(error);
      this.deps.log.error({ ...roomFields(room), ...problem }, "event could not be read");
      await this.deps.notices.alert(`unread ${room.id}`, `An event in ${describe(room)} was skipped`, problem);
    }
  }

  /** A line in the place of a post, with nothing of it that could have been the trouble. */
  #submitUnreadable(room: Room, broken: Post): void {
    try {
      if (this.isEcho(room, broken)) return;
      const { at, id, author } = broken;
      const post: Post = { kind: "post", room: broken.room, at, id, author, body: unreadableBody() };
      // The error has been counted, so a line that is there already must not be.
      this.submit(room, post, this.#decidePost(room, { kind: "post", post }, null), "history");
    } catch (error) {
      // Without even an author to name, the counted error is all that can be left.
      if (error instanceof StoreFailure) throw error;
    }
  }

  /** An edit, delete, reaction or pin. False when its message is not known yet. */
  async takeFollowUp(room: Room, event: FollowUp, origin: Origin): Promise<boolean> {
    const wasAwaited = this.awaited.has(event.target);
    // Noted before looking, so that a copy recorded just after the look is not missed.
    this.awaited.set(event.target, this.deps.clock.monotonic());
    const decision = await decideFollowUp(this.deps, this.read, room, event);
    if (!decision) return false;
    if (!wasAwaited) this.awaited.delete(event.target);
    const checked = event.kind === "edit" ? this.#loops.withholdIfLooping(room, event, decision) : decision;
    this.submit(room, event, checked, origin);
    return true;
  }

  /** Stores the event until the `target` appears or, with null, until the room has caught up. */
  park(room: Room, event: RoomEvent, target: MessageId | null): void {
    const { store, clock } = this.deps;
    if (target === null) this.hasParked = true;
    const row = { id: store.newId(), receivedAt: clock.now(), roomId: room.id, target, event };
    this.#track(store.commit({ statements: [saveWaiting(row)] }));
  }

  /** While history is being read, live events are parked so that missed ones can go first. */
  hold(): void {
    this.#hold = Symbol();
  }

  /** Lets through the events that waited, and then new ones, unless the room is held again meanwhile. */
  async release(): Promise<void> {
    const hold = this.#hold;
    await this.durably(async (room) => {
      while (this.#hold === hold && (await this.#replay(room, null)));
      if (this.#hold !== hold) return;
      this.#hold = undefined;
      this.hasParked = false;
    });
  }

  /** Looks again at the events that wait for this message: after a restart, or because a copy with its id is known. */
  async appeared(id: MessageId, evenIfUnknown = false): Promise<void> {
    if (evenIfUnknown || this.awaited.has(id)) await this.durably((room) => this.#replay(room, id));
  }

  /** Returns whether there may be more. Doing any of it twice, after a crash, changes nothing. */
  async #replay(room: Room, target: MessageId | null): Promise<boolean> {
    if (target !== null) this.awaited.delete(target);
    const rows = await this.read(waitingFor(room.id, target, WAITING_PAGE));
    const done = new Set(rows.map((row) => row.id));
    for (const { id, event } of rows) {
      await this.skipOnError(room, event, "live", async () => {
        if (target === null) await this.take(room, event, "live");
        else if (!("target" in event && (await this.takeFollowUp(room, event, "live")))) done.delete(id);
      });
    }
    if (done.size > 0) this.#track(this.deps.store.commit({ statements: [forgetWaiting([...done])] }));
    return rows.length === WAITING_PAGE;
  }
}
