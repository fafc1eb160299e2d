import type { Delivery, Task } from "../../envelope/delivery.ts";
import type { Problem } from "../../envelope/failure.ts";
import type { Clock, Log } from "../../envelope/host.ts";
import { describe } from "../../links/titles.ts";
import type { Room, Topology } from "../../links/topology.ts";
import { newDelivery } from "../../store/deliveries.ts";
import { addToInbox } from "../../store/inbox.ts";
import type { Store } from "../../store/store.ts";
import type { Connections } from "./connections.ts";

const QUIET_MS = 10 * 60_000;
const NOTICES_PER_ROOM = 3;

interface Dependencies {
  readonly topology: Topology;
  readonly connections: Connections;
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
}

/** The bridge's own messages: to an author whose message did not arrive, and to the operator. */
export class Notices {
  readonly #deps: Dependencies;
  readonly #told = new Map<string, number>();
  #quietUntil = 0;

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  /** A notice that fails is never the subject of another, so notices cannot loop. */
  async undelivered(delivery: Delivery, target: Room, reason: string): Promise<void> {
    const { task } = delivery;
    if (task.kind === "notice") return;
    await this.alert(`failed ${target.id}`, `A ${task.kind} for ${describe(target)} was set aside as undelivered`, {
      reason,
      cure: "See `chatspan failed list`.",
    });
    // Nobody in the room is waiting for an answer from a journal.
    if (this.#deps.connections.get(target.account)?.adapter.journal) return;
    const source = this.#deps.topology.route(delivery.sourceId, target.id)?.source;
    if (!source?.use.writes || (task.kind !== "post" && task.kind !== "edit")) return;
    if (!this.#allows(`message ${delivery.messageId}`, 1) || !this.#allows(`room ${source.id}`, NOTICES_PER_ROOM))
      return;
    const what = task.kind === "post" ? "This message" : "An edit of this message";
    const about = task.kind === "post" ? { id: task.post.id, thread: task.post.thread } : { id: task.edit.target };
    const text = `⚠️ ${what} was not delivered to ${this.#deps.connections.platformTitle(target.account)}: ${reason}`;
    await this.#queue(() => this.#deps.topology.room(source.id), { kind: "notice", text, about });
  }

  /** An alert that is written to the log too, as seldom as it is posted. */
  async warn(topic: string, headline: string, { reason, cure }: Problem): Promise<void> {
    if (this.#allows(`log ${topic}`, 1)) this.#deps.log.warn({ reason, cure }, headline);
    await this.alert(topic, headline, { reason, cure });
  }

  /** Goes through the inbox, since another instance may own the alerts room's account. */
  async alert(topic: string, headline: string, problem: Problem): Promise<void> {
    const { topology, store, clock } = this.#deps;
    const account = topology.alertsRoom?.account;
    if (account === undefined || !this.#allows(`alert ${topic}`, 1)) return;
    const content = `⚠️ ${headline}: ${problem.reason}${problem.cure ? `\n${problem.cure}` : ""}`;
    await store.run(addToInbox({ account, kind: "alert", content, receivedAt: clock.now() }));
  }

  postAlert(text: string): Promise<void> {
    return this.#queue(() => this.#deps.topology.alertsRoom, { kind: "notice", text });
  }

  #queue(target: () => Room | undefined, task: Task): Promise<void> {
    return this.#deps.topology.whileLinked(target()?.id ?? 0, async () => {
      const room = target();
      if (!room) return;
      const delivery = newDelivery(this.#deps, { roomId: room.id, sourceId: null, messageId: null, task });
      await this.#deps.store.commit({ deliveries: [delivery] });
    });
  }

  #allows(topic: string, times: number): boolean {
    const now = this.#deps.clock.monotonic();
    if (now >= this.#quietUntil) {
      this.#told.clear();
      this.#quietUntil = now + QUIET_MS;
    }
    const count = (this.#told.get(topic) ?? 0) + 1;
    this.#told.set(topic, count);
    return count <= times;
  }
}
