import type { Edit, Post, RoomEvent } from "../../envelope/events.ts";
import { Failure, problemOf } from "../../envelope/failure.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { StoreFailure } from "../../store/db.ts";
import { newestPostTime, originals, resolveMessage } from "../../store/messages.ts";
import { reactionByNativeId } from "../../store/reactions.ts";
import { forgetWaiting, saveWaiting, waitingFor } from "../../store/waiting.ts";
import type { Context } from "../context.ts";
import { describe } from "../notices.ts";
import type { PostTask } from "../task.ts";
import type { Room } from "../topology.ts";
import { Turns } from "../waits.ts";
import { type Decision, NOTHING, precedes, routesAt, toChange } from "./decision.ts";
import {
  changeReaction,
  changesContent,
  decideDelete,
  decideEdit,
  decideFollowUp,
  type FollowUp,
  type Subject,
} from "./follow-ups.ts";
import { LOOP, LoopBreaker } from "./loop-breaker.ts";
import { decideAnnouncement, decidePost, relate, takeNote } from "./originals.ts";

const PAGE = 500;

/** The event has taken its place in the order, and will be durable when `committed` resolves. */
export interface Submitted {
  readonly committed: Promise<unknown>;
}

/**
 * Turns one room's events into deliveries, strictly in order. A plain post needs nothing from the store, so the next
 * event does not wait for its commit; anything that reads waits for the writes before it.
 */
export class RoomIntake {
  /** Whether a live event is waiting for the catch-up. */
  hasParked = false;
  readonly #context: Context;
  readonly #roomId: number;
  readonly #turns = new Turns();
  readonly #loops = new LoopBreaker();
  /** Ids of messages that have not appeared yet, with the time when something began to wait for them. */
  readonly #awaited = new Map<MessageId, number>();
  #lastCommit: Promise<unknown> = Promise.resolve();
  #newestPostAt: number | undefined;
  #hold: symbol | undefined;

  constructor(context: Context, roomId: number) {
    this.#context = context;
    this.#roomId = roomId;
  }

  live(event: RoomEvent): Promise<Submitted> {
    return this.#inTurn(async (room) => {
      if (this.#takesAsCommand(room, event) || this.#isUnwanted(room, event)) return;
      if (!this.#hold) return this.#ingest(room, event, null);
      this.hasParked = true;
      this.#park(event, null);
    });
  }

  /** Events as history showed them at `readAt`. A known post whose content differs has been edited. */
  async history(events: readonly RoomEvent[], readAt: number): Promise<void> {
    await this.#durably(async (room) => {
      const wanted = events.filter((event) => !this.#takesAsCommand(room, event) && !this.#isUnwanted(room, event));
      await this.#lastCommit;
      const ids = wanted.flatMap((event) => ("target" in event ? [] : event.id));
      const known = new Map((await this.#context.store.run(originals(room.id, ids))).map((it) => [it.nativeId, it]));
      for (const event of wanted) {
        const message = "target" in event ? undefined : known.get(event.id);
        if (!message) await this.#ingest(room, event, event.kind === "post" && event.edited ? readAt : null);
        else if (event.kind === "post" && !message.deleted) {
          const edit = asEdit(event, readAt);
          if (changesContent(edit, message)) this.#submit(room, decideEdit(this.#context, room, edit, message), edit);
        }
      }
    });
  }

  /** Originals that have been found missing from history. */
  async vanished(ids: readonly MessageId[], at: number, withheld: string | undefined): Promise<void> {
    await this.#durably(async (room) => {
      await this.#lastCommit;
      for (const message of await this.#context.store.run(originals(room.id, ids))) {
        if (!message.deleted) this.#submit(room, { ...decideDelete(this.#context, room, at, message), withheld });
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
    return this.#turns.take(() =>
      this.#context.whileLinked(async () => {
        const room = this.#context.topology.room(this.#roomId);
        // Work that outlasts a handover would queue deliveries of which the next owner never hears.
        if (room && !this.#context.account(room.account)) throw new Failure("retry", "the account is no longer ours");
        if (room) await task(room);
        return { committed: this.#lastCommit };
      }),
    );
  }

  async #durably(task: (room: Room) => Promise<void>): Promise<void> {
    await (await this.#inTurn(task)).committed;
  }

  #takesAsCommand(room: Room, event: RoomEvent): boolean {
    if (event.kind !== "post") return false;
    const obey = this.#context.commandIn(room.account, event);
    if (!obey) return false;
    this.#submit(room, takeNote(room, event));
    obey();
    return true;
  }

  #isUnwanted(room: Room, event: RoomEvent): boolean {
    const actor = event.kind !== "reaction" && "author" in event ? event.author.id : event.by;
    if (actor !== undefined && this.#context.topology.isOurs(room, actor)) return true;
    // Even in a room that is only written to, a deleted copy has to be noted.
    return event.kind !== "delete" && routesAt(this.#context, room, event.at).length === 0;
  }

  async #ingest(room: Room, event: RoomEvent, revisedAt: number | null): Promise<void> {
    try {
      if (event.kind === "post") await this.#post(room, event, revisedAt);
      else if (!("target" in event)) this.#submit(room, decideAnnouncement(this.#context, room, event), event);
      else if (!(await this.#followUp(room, event))) this.#park(event, event.target);
    } catch (error) {
      if (error instanceof StoreFailure) throw error;
      // Left unacknowledged, it would come back and stop the room for ever.
      const problem = problemOf(error);
      this.#context.log.error({ account: room.account, room: room.nativeId, ...problem }, "event could not be read");
      await this.#context.notices.alert(`unread ${room.id}`, `An event in ${describe(room)} was skipped`, problem);
    }
  }

  async #post(room: Room, post: Post, revisedAt: number | null): Promise<void> {
    const context = this.#context;
    const related = post.replyTo ?? post.thread;
    const relations = related
      ? await relate(context, room, post, async (id) => (await this.#find(room, id))?.message)
      : {};
    // A stream that resumes by itself is in order, whatever its timestamps say.
    if (context.account(room.account)?.adapter.history)
      this.#newestPostAt ??= await context.store.run(newestPostTime(room.id));
    const straggler = this.#newestPostAt !== undefined && precedes(context, room, post.at, this.#newestPostAt);
    if (this.#newestPostAt !== undefined && !straggler) this.#newestPostAt = post.at;
    const task: PostTask = { kind: "post", post, ...relations, ...(straggler && { straggler }) };
    const mayLoop = !context.account(room.account)?.adapter.abilities.limitsItself;
    const withheld = mayLoop && this.#loops.trips(post) ? LOOP : undefined;
    const decision = { ...decidePost(context, room, task, revisedAt), withheld };
    if (this.#awaited.has(post.id)) {
      // What came ahead of the post must be queued before a lane takes it up, or a deleted post would be sent.
      await context.lanes.whileStill([...room.routes.keys()], async () => {
        this.#submit(room, decision, post);
        await this.#replay(room, post.id);
        await this.#lastCommit;
      });
    } else this.#submit(room, decision, post);
    if (withheld)
      await context.notices.alert(`loop ${room.id}`, `A post in ${describe(room)} was set aside`, { reason: LOOP });
  }

  /** False when its message is not known yet. */
  async #followUp(room: Room, event: FollowUp): Promise<boolean> {
    const context = this.#context;
    const waitingSince = this.#awaited.get(event.target);
    // Noted before looking, so that a copy recorded just after the look is not missed.
    this.#awaited.set(event.target, context.clock.now());
    const decision = (await this.#takeBack(room, event)) ?? (await this.#aboutMessage(room, event));
    if (!decision) return false;
    if (waitingSince === undefined) this.#awaited.delete(event.target);
    this.#submit(room, decision, event);
    return true;
  }

  async #takeBack(room: Room, event: FollowUp): Promise<Decision | undefined> {
    if (event.kind !== "delete") return undefined;
    await this.#lastCommit;
    const reaction = await this.#context.store.run(reactionByNativeId(room.id, event.target));
    return (
      reaction &&
      changeReaction(this.#context, room, { ...reaction, active: false, changedAt: event.at }, reaction.active)
    );
  }

  async #aboutMessage(room: Room, event: FollowUp): Promise<Decision | undefined> {
    await this.#lastCommit;
    const subject = await this.#context.store.run(resolveMessage(room.id, event.target));
    return subject && decideFollowUp(this.#context, room, event, subject);
  }

  /** Someone can answer a copy before we have recorded it, so a miss waits for the send that is under way. */
  async #find(room: Room, id: MessageId): Promise<Subject | undefined> {
    const { store, lanes } = this.#context;
    const recorded = lanes.stepRecorded(room.id);
    await this.#lastCommit;
    const subject = await store.run(resolveMessage(room.id, id));
    if (subject || !recorded) return subject;
    await recorded();
    return store.run(resolveMessage(room.id, id));
  }

  /** Returns whether there may be more. Doing any of it twice, after a crash, changes nothing. */
  async #replay(room: Room, target: MessageId | null): Promise<boolean> {
    if (target !== null) this.#awaited.delete(target);
    await this.#lastCommit;
    const rows = await this.#context.store.run(waitingFor(room.id, target, PAGE));
    const done: number[] = [];
    for (const { id, event } of rows) {
      if (target === null) await this.#ingest(room, event, null);
      else if (!("target" in event && (await this.#followUp(room, event)))) continue;
      done.push(id);
    }
    if (done.length > 0) this.#submit(room, { statements: [forgetWaiting(done)] });
    return rows.length === PAGE;
  }

  #park(event: RoomEvent, target: MessageId | null): void {
    const { store, clock } = this.#context;
    const row = { id: store.newId(), receivedAt: clock.now(), roomId: this.#roomId, target, event };
    this.#track(store.commit({ statements: [saveWaiting(row)] }));
  }

  #submit(room: Room, decision: Decision, event?: RoomEvent): void {
    if (decision === NOTHING) return;
    const { store, lanes, log, observer } = this.#context;
    const change = toChange(this.#context, decision);
    for (const delivery of change.deliveries ?? []) lanes.expect(delivery);
    this.#track(
      store.commit(change).then((fresh) => {
        if (!fresh || !event || !change.deliveries?.length) return;
        observer.accepted(room, event);
        const message = change.deliveries[0]?.messageId;
        log.debug({ message, kind: event.kind, account: room.account, room: room.nativeId }, "accepted");
      }),
    );
  }

  #track(commit: Promise<unknown>): void {
    this.#lastCommit = commit;
    // A failure reaches the caller through the last commit of its turn, and the daemon through the store.
    commit.catch(() => {});
  }
}

function asEdit(post: Post, at: number): Edit {
  const { room, id: target, author, body, tone, forwardedFrom } = post;
  return {
    kind: "edit",
    room,
    at,
    target,
    author,
    body,
    tone,
    forwardedFrom,
    fileIds: post.files?.map((it) => it.id) ?? [],
  };
}
