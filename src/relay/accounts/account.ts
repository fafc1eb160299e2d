import { isDeepStrictEqual } from "node:util";
import type { Adapter, Identity, Pace } from "../../envelope/adapter.ts";
import { Failure, type Problem, problemOf } from "../../envelope/failure.ts";
import { type Json, roomId } from "../../envelope/ids.ts";
import { unconnectedAdapter } from "../../lib/unconnected-adapter.ts";
import { atMost, backoff, Condition, follow, pause, sharedController } from "../../lib/waits.ts";
import type { Room } from "../../links/topology.ts";
import { storedState } from "../../store/account-state.ts";
import { StoreFailure } from "../../store/db.ts";
import { ownerKey } from "../../store/rooms.ts";
import type { AccountStatus } from "../../store/status.ts";
import type { Connection } from "../shared/connections.ts";
import { OutageGate } from "../shared/outage-gate.ts";
import { CatchUp } from "./catch-up.ts";
import { ClockWatch } from "./clock-watch.ts";
import type { AccountDefinition, CreatedAdapter } from "./definition.ts";
import type { Dependencies, Self } from "./dependencies.ts";
import { openEventSink } from "./event-sink.ts";
import { Inbox } from "./inbox.ts";
import { RoomKeeper } from "./room-keeper.ts";

/** With more rooms than can be opened in this time, the rest are opened while events already flow. */
const OPENING_MS = 10_000;
const ALERT_AFTER_MS = 5 * 60_000;

export const sameBotAs = (twin: string): Failure =>
  new Failure("account", `it is the same bot as the account "${twin}"`, {
    cure: "Remove one of the two: one account can be in any number of bridges.",
  });

/** An account that cannot be set up is disconnected, like any other that fails, and keeps its queues. */
async function createAdapter(deps: Dependencies, name: string, definition: AccountDefinition): Promise<CreatedAdapter> {
  const { store, topology, connections } = deps;
  const state = storedState(
    definition.platform,
    (query) => store.run(query),
    (statements) => store.commit({ statements }),
  );
  try {
    return await definition.createAdapter({ state, store, topology, connections });
  } catch (error) {
    if (error instanceof StoreFailure) throw error;
    const fault = new Failure("account", `it cannot be set up: ${problemOf(error).reason}`, {
      cure: "Check the account's settings, and that the installation is whole.",
    });
    const adapter = unconnectedAdapter(definition.platform, name, roomId(name));
    return { adapter, fault, isCurrent: () => true, close: async () => {} };
  }
}

/** Keeps one account connected, whatever its platform does. */
export class Account implements Connection, Self {
  readonly name: string;
  readonly platform: string;
  readonly definition: AccountDefinition;
  readonly outage: OutageGate;
  leaving = false;
  readonly #deps: Dependencies;
  readonly #rooms: RoomKeeper;
  readonly #changed: Condition;
  readonly #warnings = new Map<string, Problem>();
  readonly #stopping = new AbortController();
  #created: CreatedAdapter;
  #connection = sharedController();
  #catchUp: CatchUp | undefined;
  #inbox: Inbox | undefined;
  #running: Promise<void> | undefined;
  #state: Pick<AccountStatus, "state" | "since" | "problem">;
  #owner: string | undefined;
  #hasAnswered = false;
  /** When it came into its state, by the monotonic clock. */
  #changedAt: number;

  static async open(deps: Dependencies, name: string, definition: AccountDefinition): Promise<Account> {
    return new Account(deps, name, definition, await createAdapter(deps, name, definition));
  }

  private constructor(deps: Dependencies, name: string, definition: AccountDefinition, created: CreatedAdapter) {
    this.#deps = deps;
    this.name = name;
    this.platform = definition.platform;
    this.definition = definition;
    this.#created = created;
    this.outage = new OutageGate(deps.clock, deps.settings);
    this.#changed = new Condition(deps.clock);
    this.#rooms = new RoomKeeper(deps, this, () => this.#changed.notify());
    this.#state = { state: "connecting", since: deps.clock.now() };
    this.#changedAt = deps.clock.monotonic();
  }

  get adapter(): Adapter {
    return this.#created.adapter;
  }

  /** Its bot, once its platform has confirmed that on the present connection. */
  get owner(): string | undefined {
    return this.#owner;
  }

  /** How far its platform's clock is ahead of ours. Undefined until that has answered. */
  get skew(): number | undefined {
    return this.#hasAnswered ? (this.adapter.clockSkew?.() ?? 0) : undefined;
  }

  get connected(): boolean {
    return this.#state.state === "connected" && !this.#connection.signal.aborted;
  }

  get pace(): Pace | undefined {
    const { pacing } = this.definition.settings;
    if (typeof pacing === "number") return { perSecond: pacing, burst: Math.max(1, pacing) };
    return pacing ? this.adapter.abilities.pace : undefined;
  }

  /** Whether it can go on as it is under this definition. */
  matches(other: AccountDefinition | undefined): boolean {
    return isDeepStrictEqual(this.definition.settings, other?.settings) && this.#created.isCurrent();
  }

  start(): void {
    this.#running ??= this.#stayConnected();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#running;
    await this.#created.close();
  }

  canSendTo(roomId: number): boolean {
    return this.connected && this.#rooms.isOpen(roomId);
  }

  roomChange(roomId: number, signal: AbortSignal): Promise<void> {
    this.#rooms.hurry(roomId);
    return this.#changed.wait(signal);
  }

  closeRoom(room: Room, problem: Problem): void {
    this.#rooms.close(room, problem);
  }

  isNotFound(room: Room): boolean {
    return !room.bound && this.#rooms.setbacks.get(room.id)?.held === true;
  }

  drop(reason: unknown): void {
    this.#connection.abort(reason);
  }

  inBackground(work: Promise<unknown>): void {
    const connection = this.#connection;
    work.catch((error) => connection.abort(error));
  }

  relinked(): void {
    this.#rooms.relinked();
    if (!this.#connection.signal.aborted) this.#catchUp?.relinked();
    this.#changed.notify();
  }

  checkInbox(): void {
    this.#inbox?.check();
  }

  /** Undefined when the push has to go through the inbox. */
  receive(push: Json): Promise<void> | undefined {
    return this.connected ? this.#inbox?.receive(push) : undefined;
  }

  status(): AccountStatus {
    const { topology, queues } = this.#deps;
    const troubledRooms = topology.roomsOf(this.name).flatMap((room) => {
      const setback = this.#rooms.setbacks.get(room.id);
      const trouble = setback ? { ...setback.problem, held: setback.held } : queues.existing(room.id)?.trouble;
      return trouble ? { roomId: room.id, room: room.use.reference, ...trouble } : [];
    });
    const { name, platform } = this;
    const user = topology.identity(name)?.user;
    return {
      name,
      platform,
      user,
      ...this.#state,
      warnings: [...this.#warnings.values()],
      troubledRooms,
    };
  }

  async #stayConnected(): Promise<void> {
    const { clock, store } = this.#deps;
    const stop = this.#stopping.signal;
    for (let failures = 1; !stop.aborted && !store.broken.aborted; failures++) {
      const connection = sharedController();
      this.#connection = connection;
      const unfollow = follow(stop, connection);
      await this.#serve(connection.signal).catch((error) => connection.abort(error));
      connection.abort(new Failure("retry", "the connection ended"));
      unfollow();
      this.#owner = undefined;
      await this.adapter.disconnect();
      const reason: unknown = connection.signal.reason;
      if (stop.aborted || reason instanceof StoreFailure) return;
      const { delivery } = this.#deps.settings;
      // A connection that fails at once must not reset the backoff.
      if (this.#state.state === "connected" && clock.monotonic() - this.#changedAt > delivery.retry_max) failures = 1;
      await this.#disconnected(reason).catch((error) => store.fail(error));
      const asked = reason instanceof Failure ? reason.retryAfterMs : undefined;
      await pause(clock, Math.max(asked ?? 0, backoff(failures, delivery)), stop);
    }
  }

  async #serve(signal: AbortSignal): Promise<void> {
    const deps = this.#deps;
    if (this.#created.fault) {
      await this.#created.close();
      this.#created = await createAdapter(deps, this.name, this.definition);
    }
    if (this.#created.fault) throw this.#created.fault;
    const identity = await this.adapter.connect(signal);
    const watch = new ClockWatch(deps, this, identity, signal);
    await this.#identify(identity, watch);
    if (this.adapter.clockSkew)
      this.inBackground(
        watch.run(
          (problem) => this.#warn("clock", problem),
          () => this.#catchUp?.suspectGap(),
        ),
      );
    this.#rooms.reset();
    await this.#rooms.bind(signal);
    const opening = this.#rooms.open(signal);
    this.inBackground(opening.then(() => this.#rooms.keep(signal)));
    await atMost(deps.clock, OPENING_MS, opening);
    signal.throwIfAborted();

    const { history } = this.adapter;
    const catchUp = history && new CatchUp(deps, this, history);
    const sink = openEventSink(deps, this, signal, {
      ready: () => {
        if (this.connected || signal.aborted) return;
        this.#state = { state: "connected", since: deps.clock.now() };
        this.#changedAt = deps.clock.monotonic();
        deps.log.info({ account: this.name }, "connected");
        this.outage.succeeded();
        this.#changed.notify();
        this.inBackground(Promise.all([inbox.run(signal), catchUp?.run(signal)]));
      },
      warn: (topic, problem) => this.#warn(topic, problem),
      suspectGap: (roomId) => catchUp?.suspectGap(roomId),
    });
    const inbox = new Inbox(deps, this, sink);
    this.#catchUp = catchUp;
    this.#inbox = inbox;
    await this.adapter.listen(sink, signal);
  }

  async #identify(identity: Identity, watch: ClockWatch): Promise<void> {
    const deps = this.#deps;
    if (deps.topology.isUndated(this.name)) await watch.sharpen();
    const owner = ownerKey(identity);
    const twin = deps.accountOf(owner);
    if (twin !== undefined) throw sameBotAs(twin);
    this.#owner = owner;
    this.#hasAnswered = true;
    const known = deps.topology.identity(this.name);
    const same = known && ownerKey(known) === owner && isDeepStrictEqual(known.aliases ?? [], identity.aliases ?? []);
    if (!same || deps.topology.isUndated(this.name) || watch.drift() !== 0) await watch.save(0);
  }

  async #disconnected(reason: unknown): Promise<void> {
    const { clock, log, notices } = this.#deps;
    const problem = problemOf(reason);
    const needsOperator = reason instanceof Failure && reason.kind === "account";
    if (problem.reason !== this.#state.problem?.reason) {
      log[needsOperator ? "error" : "warn"]({ account: this.name, ...problem }, "disconnected: will keep trying");
    }
    if (this.#state.state !== "disconnected") this.#changedAt = clock.monotonic();
    const since = this.#state.state === "disconnected" ? this.#state.since : clock.now();
    this.#state = { state: "disconnected", since, problem };
    if (needsOperator || clock.monotonic() - this.#changedAt > ALERT_AFTER_MS) {
      await notices.alert(`account ${this.name}`, `The account ${this.name} is disconnected`, problem);
    }
  }

  #warn(topic: string, problem: Problem | undefined): void {
    if (!problem) return void this.#warnings.delete(topic);
    if (this.#warnings.get(topic)?.reason === problem.reason) return;
    this.#warnings.set(topic, problem);
    this.#deps.log.warn({ account: this.name, ...problem }, "needs attention");
    this.inBackground(
      this.#deps.notices.alert(`${this.name} ${topic}`, `The account ${this.name} needs attention`, problem),
    );
  }
}
