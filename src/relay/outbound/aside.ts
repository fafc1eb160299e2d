import type { Failure } from "../../envelope/failure.ts";
import { pause } from "../../lib/waits.ts";
import { updateDelivery } from "../../store/deliveries.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import type { Job } from "./job.ts";
import { dropsFile } from "./replanner.ts";
import type { Retries } from "./retries.ts";
import type { Sender } from "./sender.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "settings" | "store" | "clock" | "log">;

/** Beyond this, each further one needs a verdict of its own: the room itself may be failing. */
const MOST_ASIDE = 200;
const FILES_AT_ONCE = 2;

/** Retries what has stepped aside, outside the room's order. A message's edits, deletes and reactions follow it here. */
export class Aside {
  readonly #deps: Needs;
  readonly #target: Target;
  readonly #backlog: Backlog;
  readonly #sender: Sender;
  readonly #retries: Retries;
  /** Those whose try, or the record of its failure, is under way. */
  readonly #busy = new Set<Job>();
  #running = false;
  #lastCheck = { at: Number.NEGATIVE_INFINITY, isHealthy: false };

  constructor(deps: Needs, target: Target, backlog: Backlog, sender: Sender, retries: Retries) {
    this.#deps = deps;
    this.#target = target;
    this.#backlog = backlog;
    this.#sender = sender;
    this.#retries = retries;
  }

  get isFull(): boolean {
    return this.#backlog.aside.length >= MOST_ASIDE;
  }

  /** Whether something about the same message stands aside, which this must not overtake. */
  holdsMessageOf({ delivery: { messageId } }: Job): boolean {
    return messageId !== null && this.#backlog.aside.some((it) => it.delivery.messageId === messageId);
  }

  /** Takes it out of its room's order, with its request if one is in flight. */
  async take(job: Job, reason: string): Promise<void> {
    const { clock, log, store } = this.#deps;
    const { delivery } = job;
    // A file's clock started with its post.
    if (!job.isAtFile) delivery.troubleMs = 0;
    job.countedAt = clock.monotonic();
    delivery.asideAt = clock.now();
    job.on("stepped aside");
    this.#backlog.touch(job);
    this.#backlog.ahead.delete(job);
    this.#backlog.aside = [...this.#backlog.aside, job];
    if (job.work) this.#track(job, job.work);
    else if (job.failures && !job.backoff && !job.expired) this.#retries.backOff(job);
    const { asideAt, troubleMs } = delivery;
    await store.commit({ statements: [updateDelivery(job.id, { asideAt, troubleMs, trouble: reason })] });
    if (job.failures || job.isAtFile)
      log.warn({ ...this.#target.logFields(delivery), reason }, "stepped aside: the talk goes on");
    this.run();
  }

  run(): void {
    this.#target.changed.notify();
    if (this.#running || this.#backlog.aside.length === 0) return;
    this.#running = true;
    this.#serve().catch((error) => this.#deps.store.fail(error));
  }

  async #serve(): Promise<void> {
    const target = this.#target;
    while (target.isRunning && this.#backlog.aside.length > 0) {
      if (!target.isReady) {
        if (!(await target.awaitReady())) for (const job of this.#backlog.aside) job.interrupted();
        continue;
      }
      // The operator may have skipped some.
      for (const job of this.#backlog.isOutdated ? [] : this.#due()) this.#track(job, this.#sender.advance(job));
      await target.changed.wait(target.stopping);
    }
    this.#running = false;
  }

  /** One request at a time, but for files, which may be slow. What its author has just changed goes first. */
  #due(): Job[] {
    const { aside } = this.#backlog;
    const busyFiles = [...this.#busy].filter((it) => it.isAtFile).length;
    const ready = [...Map.groupBy(aside, (it) => it.delivery.messageId ?? -it.id).values()]
      .flatMap(mayGo)
      .filter((it) => !this.#busy.has(it) && !it.work && !it.backoff)
      .sort((a, b) => a.startedAt - b.startedAt);
    const isUrgent = (it: Job): boolean => it.wantsRetryNow || it.justPlanned || it.expired !== undefined;
    const files = ready.filter((it) => it.isAtFile).slice(0, Math.max(0, FILES_AT_ONCE - busyFiles));
    const other = this.#busy.size > busyFiles ? undefined : (ready.find(isUrgent) ?? ready.find((it) => !it.isAtFile));
    return [...new Set([...files, ...(other ? [other] : [])])];
  }

  #track(job: Job, work: Promise<Failure | undefined>): void {
    this.#busy.add(job);
    work
      .then((failure) => failure && this.#failed(job, failure))
      .catch((error) => this.#deps.store.fail(error))
      .finally(() => {
        this.#busy.delete(job);
        this.run();
      });
  }

  async #failed(job: Job, failure: Failure): Promise<void> {
    const { clock, settings } = this.#deps;
    const hasCut = failure.outage === "likely" && !this.#target.isReady;
    const mayBeOwn = failure.retryAfterMs === undefined && (await this.#isRoomHealthy(job, failure));
    await this.#retries.note(job, failure, mayBeOwn);
    if (await this.#retries.expireFile(job)) return;
    const { step } = job;
    // A file's notice gets its time after the file's.
    const fileMs = step && "slot" in step && step.slot.role === "file" ? settings.files.wait : 0;
    const left = fileMs + (job.isAtFile ? 0 : settings.delivery.give_up_after) - job.delivery.troubleMs;
    // A connection that is cut again within `retry_max` is made ever more slowly, and all its rooms would wait.
    const spareConnection = async (signal: AbortSignal): Promise<void> => {
      await this.#target.awaitReady();
      await pause(clock, settings.delivery.retry_max + settings.delivery.retry_min, signal);
    };
    const limitMs = mayBeOwn ? Math.max(left, settings.delivery.retry_min) : Infinity;
    // The sender gives it up in its next turn, once no doubt is left.
    if (mayBeOwn && left <= 0 && !job.isAtFile) job.expired = "for good";
    else this.#retries.backOff(job, limitMs, hasCut ? spareConnection : undefined);
  }

  /** The time before giving up stands still during an outage, whatever the outage looks like. */
  async #isRoomHealthy(job: Job, failure: Failure): Promise<boolean> {
    const { clock, settings } = this.#deps;
    const head = this.#backlog.first?.failures;
    if (this.#target.succeededAt > (job.failures?.at ?? job.startedAt)) return true;
    if (failure.outage === "certain" || (head && !head.ofFile && head.count > 1)) return false;
    // The message may have cost the connection.
    if (!(await this.#target.awaitReady())) return false;
    if (clock.monotonic() - this.#lastCheck.at > settings.delivery.retry_max / 2)
      this.#lastCheck = { isHealthy: (await this.#target.check()) === undefined, at: clock.monotonic() };
    return this.#lastCheck.isHealthy;
  }
}

/** Whether it has to follow an earlier delivery about the same message. */
function waitsFor({ delivery: { task } }: Job, earlier: Job): boolean {
  const before = earlier.delivery.task.kind;
  if (before === "post") {
    // The copy of its last step may not be committed yet, and this would then find nothing to work on.
    if (task.kind === "delete" || (earlier.work && !earlier.staging)) return true;
    return earlier.filesLeft?.some((it) => dropsFile(task, it)) ?? true;
  }
  if (before === "delete" || before === "announcement" || task.kind === "delete") return true;
  // An edit's plan holds the tally as it was.
  return before === task.kind || (before === "edit" && task.kind === "tally");
}

const mayGo = (group: Job[]): Job[] =>
  group.filter((it, index) => !group.some((earlier, at) => at < index && waitsFor(it, earlier)));
