import { isBlank } from "../../format/tree.ts";
import { atMost } from "../../lib/waits.ts";
import { freeFollowUps, postsBehind, updateDelivery } from "../../store/deliveries.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import type { Job } from "./job.ts";
import type { Retries } from "./retries.ts";
import type { Mode, Sender } from "./sender.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "settings" | "store" | "clock">;

/** How many deliveries one round chooses from. */
const PAGE = 50;
/** A probe's send, and two looks for it. */
const TRIES_TO_SETTLE = 3;
/** Each has to be looked for before the head goes. */
const MOST_IN_DOUBT = 8;

/** How long a file may hold up the deliveries behind it. */
export const holdMs = ({ files }: Needs["settings"]): number => Math.min(files.hold, files.wait);

/**
 * Finds out whether the head's trouble is its own or its room's, by trying a later delivery out of order. If a new text
 * arrives, that is the verdict against all that waits before it. If it fails too, nothing is known, and order is kept.
 */
export class Probes {
  /** Whether the next round has something to try that this head has not been compared with. */
  hasUntried = true;
  readonly #deps: Needs;
  readonly #target: Target;
  readonly #backlog: Backlog;
  readonly #sender: Sender;
  readonly #retries: Retries;
  #headId = 0;
  #tried: number[] = [];
  #rounds = 0;
  #verdict = { against: 0, before: 0 };
  /** When the last verdict against a text came. */
  #waitedUntil = Number.NEGATIVE_INFINITY;

  constructor(deps: Needs, target: Target, backlog: Backlog, sender: Sender, retries: Retries) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
    this.#sender = sender;
    this.#retries = retries;
  }

  /** Whether a text arrived right after this very delivery had failed. */
  isAtFault({ id }: Job): boolean {
    return id === this.#verdict.against;
  }

  /** Whether a text that was queued after it has arrived. */
  wasPassed({ id }: Job): boolean {
    return id < this.#verdict.before;
  }

  /** Whether it has already waited behind another message that kept failing. */
  hasWaited({ delivery }: Job): boolean {
    return delivery.acceptedAt <= this.#waitedUntil;
  }

  /** One round. `textOnly` is for a head that is only slow: other files may as well wait for it. */
  async round(head: Job, textOnly: boolean): Promise<void> {
    if (this.#headId !== head.id) [this.#headId, this.#tried, this.#rounds] = [head.id, [], 0];
    const addedBefore = this.#backlog.added;
    // The oldest and the newest in turn, so that a run of bad messages cannot pass for an outage.
    const inDoubt = [...this.#backlog.ahead].filter((it) => it !== head && it.state === "in doubt");
    const newest = inDoubt.length === 0 && this.#rounds++ % 2 === 1;
    // What is in doubt may have arrived, so only what was written after it may follow.
    const last = inDoubt.reduce((a, b) => (a.id > b.id ? a : b), head);
    const posts = await this.#backlog.read(postsBehind(last.delivery, this.#excluded(), newest, PAGE));
    const usable = posts.filter((it) => !textOnly || isText(it));
    const probe = usable.find((it) => isText(it) && !answers(it, head)) ?? usable.find(isText) ?? usable[0];
    const isHeld = probe !== undefined && !(await this.#mayPass(inDoubt));
    if (!isHeld) this.#tried.push(...(probe ? [probe] : posts).map((it) => it.id));
    if (probe && !isHeld) await this.#try(head, probe, "out of order");
    if (this.wasPassed(head)) return;
    const hasFollowUps = await this.#passFollowUps(head);
    const hasMore = hasFollowUps || usable.length > 1 || posts.length === PAGE;
    this.hasUntried = hasMore || this.#backlog.added !== addedBefore;
    if (!hasMore) this.#tried = [];
  }

  /** A probe in doubt may have overtaken the head. Returns false if an outage keeps that from being known. */
  async settle(head: Job): Promise<boolean> {
    for (const probe of this.#backlog.ahead) {
      if (probe === head || probe.state !== "in doubt") this.#backlog.ahead.delete(probe);
      else if (!probe.work) await this.#try(head, probe, "look only");
      const failure = probe.state === "in doubt" && probe !== head ? probe.failures?.last : undefined;
      if ((failure?.outage || failure?.kind === "account") && (await this.#target.check())) return false;
    }
    return true;
  }

  /** Probes in doubt are settled before the next, unless the look for them fails while the platform answers. */
  async #mayPass(inDoubt: readonly Job[]): Promise<boolean> {
    if (inDoubt.length === 0) return true;
    const areUnsettled = inDoubt.every((it) => (it.failures?.count ?? 0) >= TRIES_TO_SETTLE);
    return areUnsettled && inDoubt.length < MOST_IN_DOUBT && !(await this.#target.check());
  }

  #excluded(): number[] {
    return [...this.#tried, ...this.#backlog.inFlight.map((it) => it.id)];
  }

  /**
   * An edit, a delete or a reaction whose message is already there depends on nothing that waits, and proves nothing.
   * Returns true if one has failed: the next round goes on behind it.
   */
  async #passFollowUps(head: Job): Promise<boolean> {
    while (!head.isOver && this.#target.isReady && !this.#backlog.isOutdated) {
      const followUps = await this.#backlog.read(freeFollowUps(head.delivery, this.#excluded(), PAGE));
      for (const followUp of followUps) {
        await this.#try(head, followUp, "out of order");
        if (followUp.isOver) continue;
        this.#tried.push(followUp.id);
        return true;
      }
      if (followUps.length < PAGE) break;
    }
    return false;
  }

  async #try(head: Job, probe: Job, mode: Mode): Promise<void> {
    const { clock, settings } = this.#deps;
    const givesVerdict = isText(probe) || head.isAtFile;
    const hadArrived = this.#backlog.isOvertakenBy(probe);
    const hasArrived = (): boolean => !hadArrived && this.#backlog.isOvertakenBy(probe);
    while (!probe.isOver && !probe.work && !head.isOver && this.#target.isReady) {
      // A post's files have their own turn.
      if (probe.isAtFile && probe.state !== "in doubt" && hasArrived()) break;
      const isAtFile = probe.isAtFile;
      const work = this.#sender.advance(probe, mode);
      this.#backlog.ahead.add(probe);
      if (isAtFile) await atMost(clock, holdMs(settings), work);
      const failure = isAtFile && probe.work ? undefined : await work;
      if (failure) await this.#retries.note(probe, failure, false);
      if (failure || mode === "look only") break;
    }
    if (hasArrived() && givesVerdict) {
      this.#verdict = { against: head.id, before: probe.id };
      if (!head.isAtFile) this.#waitedUntil = clock.now();
    }
    if (probe.state === "waiting" && !probe.work) await this.#putBack(probe);
  }

  /** Its plan was made as if all before it had failed. In its own turn it gets another. */
  async #putBack(probe: Job): Promise<void> {
    const { delivery } = probe;
    this.#backlog.ahead.delete(probe);
    if (delivery.task.kind !== "post" || !delivery.plan || delivery.step > 0) return;
    probe.firstKey = probe.step?.key;
    probe.failures = undefined;
    // A step above zero tells the planner to look at what is already there.
    [delivery.plan, delivery.step] = [null, 1];
    await this.#deps.store.commit({ statements: [updateDelivery(probe.id, { plan: null, step: 1 })] });
  }
}

function isText({ delivery: { task } }: Job): boolean {
  return task.kind === "post" ? !isBlank(task.post.body) : task.kind === "announcement" || task.kind === "notice";
}

function answers({ delivery: { task } }: Job, { delivery: head }: Job): boolean {
  return task.kind === "post" && [task.parentId, task.threadId].includes(head.messageId ?? -1);
}
