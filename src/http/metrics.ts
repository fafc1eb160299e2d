import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import type { Delivery } from "../envelope/delivery.ts";
import type { RoomEvent } from "../envelope/events.ts";
import type { Room, Route } from "../links/topology.ts";
import type { Relay } from "../relay/relay.ts";
import type { Observer, Outcome } from "../relay/shared/observer.ts";
import { type Backlog, backlogs } from "../store/deliveries.ts";

const DELAY_BUCKETS_S = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 3600];

const total = (queues: readonly Backlog[], figure: "queued" | "aside" | "failed"): number =>
  queues.reduce((sum, queue) => sum + queue[figure], 0);

/** Labelled by account, never by room: thousands of rooms would swamp a Prometheus. */
export class Metrics implements Observer {
  readonly #registry = new Registry();
  readonly #accountGauges: Gauge[] = [];
  readonly #accepted = this.#counter("events_accepted_total", "Events accepted for delivery, by source.", "kind");
  readonly #ignored = this.#counter("events_ignored_total", "Events not carried to all targets, by source.", "reason");
  readonly #finished = this.#counter("deliveries_total", "Finished deliveries, by target.", "kind", "outcome");
  readonly #carried = this.#counter("file_bytes_total", "Bytes of delivered files, by target.");
  readonly #retried = this.#counter("retries_total", "Failed attempts that will be made again.");
  readonly #settled = this.#counter(
    "doubtful_sends_total",
    "Sends with an unknown outcome, by what a look found.",
    "result",
  );
  readonly #outlived = this.#counter("sends_after_lease_total", "Sends still under way when the lease ended.");
  readonly #throttled = this.#counter("rate_limit_wait_seconds_total", "Time spent waiting for rate limits.");
  readonly #connected = this.#gauge("account_connected", "1 while the account is connected.");
  readonly #warnings = this.#gauge("account_warnings", "Warnings, such as a token that is about to expire.");
  readonly #held = this.#gauge("rooms_held", "Rooms that wait for the operator.");
  readonly #behind = this.#gauge("rooms_behind", "Rooms that are stuck, or far behind.");
  readonly #aside = this.#gauge("deliveries_aside", "Queued deliveries that are retried beside their room's talk.");
  readonly #queued = this.#gauge("queue_depth", "Deliveries waiting to be made.");
  readonly #oldest = this.#gauge("queue_oldest_age_seconds", "How long the oldest of them has waited.");
  readonly #failed = this.#gauge("failed_deliveries", "Deliveries that are reported as undelivered.");
  readonly #storeUp = new Gauge(this.#named("store_up", "1 while this instance can commit."));
  readonly #delay = new Histogram({
    ...this.#named("delivery_seconds", "Time from acceptance to delivery.", "account"),
    buckets: DELAY_BUCKETS_S,
  });
  #scraped = false;

  constructor(isReloadRefused = (): boolean => false) {
    new Gauge({
      ...this.#named(
        "reload_refused",
        "1 while the configuration file is invalid, and this instance runs the one before.",
      ),
      collect() {
        this.set(isReloadRefused() ? 1 : 0);
      },
    });
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  accepted(room: Room, event: RoomEvent): void {
    this.#accepted.inc({ account: room.account, kind: event.kind });
  }

  ignored(account: string, reason: string): void {
    this.#ignored.inc({ account, reason });
  }

  finished(room: Room, delivery: Delivery, outcome: Outcome, delayMs: number): void {
    this.#finished.inc({ account: room.account, kind: delivery.task.kind, outcome });
    if (outcome === "delivered") this.#delay.observe({ account: room.account }, delayMs / 1000);
  }

  carried({ target }: Route, bytes: number): void {
    this.#carried.inc({ account: target.account }, bytes);
  }

  retried({ account }: Room): void {
    this.#retried.inc({ account });
  }

  settled({ account }: Room, result: string): void {
    this.#settled.inc({ account, result });
  }

  outlivedLease({ account }: Room): void {
    this.#outlived.inc({ account });
  }

  throttled(account: string, ms: number): void {
    this.#throttled.inc({ account }, ms / 1000);
  }

  async render(relay: Relay | undefined): Promise<string> {
    // Its event-loop monitor wakes the process 100 times a second, which only those who scrape should pay for.
    if (!this.#scraped) collectDefaultMetrics({ register: this.#registry, prefix: "chatspan_" });
    this.#scraped = true;
    const queues = await relay?.store.run(backlogs).catch(() => undefined);
    for (const gauge of this.#accountGauges) gauge.reset();
    this.#storeUp.set(queues ? 1 : 0);
    if (!relay || !queues) return this.#registry.metrics();
    const now = relay.clock.now();
    const byAccount = Map.groupBy(queues, (queue) => relay.topology.room(queue.roomId)?.account);
    for (const { name: account, state, warnings, troubledRooms } of relay.status().accounts) {
      const own = byAccount.get(account) ?? [];
      this.#connected.set({ account }, state === "connected" ? 1 : 0);
      this.#warnings.set({ account }, warnings.length);
      this.#held.set({ account }, troubledRooms.filter((room) => room.held).length);
      this.#behind.set({ account }, troubledRooms.filter((room) => room.behind).length);
      this.#queued.set({ account }, total(own, "queued"));
      this.#aside.set({ account }, total(own, "aside"));
      this.#failed.set({ account }, total(own, "failed"));
      this.#oldest.set({ account }, own.reduce((age, queue) => Math.max(age, now - (queue.oldestAt ?? now)), 0) / 1000);
    }
    // What was set aside for a room that has since been unlinked belongs to no account.
    const unlinked = byAccount.get(undefined);
    if (unlinked) this.#failed.set({ account: "" }, total(unlinked, "failed"));
    return this.#registry.metrics();
  }

  #named(name: string, help: string, ...labelNames: string[]) {
    return { name: `chatspan_${name}`, help, labelNames, registers: [this.#registry] };
  }

  #counter(name: string, help: string, ...labels: string[]): Counter {
    return new Counter(this.#named(name, help, "account", ...labels));
  }

  #gauge(name: string, help: string): Gauge {
    const gauge = new Gauge(this.#named(name, help, "account"));
    this.#accountGauges.push(gauge);
    return gauge;
  }
}
