import { isDeepStrictEqual } from "node:util";
import type { Config } from "../../config/schema.ts";
import type { Adapter, Identity, Pace } from "../../envelope/adapter.ts";
import { Failure, type Problem, problemOf } from "../../envelope/failure.ts";
import { type Json, roomId } from "../../envelope/ids.ts";
import { unconnectedAdapter } from "../../lib/unconnected-adapter.ts";
import { atMost, backoff, Condition, follow, pause, sharedController } from "../../lib/waits.ts";
import { cleanTitle } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import { StoreFailure } from "../../store/db.ts";
import { ownerKey, saveTitle } from "../../store/rooms.ts";
import type { AccountStatus } from "../../store/status.ts";
import type { Context } from "../context.ts";
import { OutageGate } from "../shared/outage-gate.ts";
import { CatchUp } from "./catch-up.ts";
import { ClockWatch } from "./clock-watch.ts";
import { openEventSink } from "./event-sink.ts";
import { Inbox } from "./inbox.ts";
import { RoomKeeper } from "./room-keeper.ts";

/** With more rooms than can be opened in this time, the rest are opened while events already flow. */
const OPENING_MS = 10_000;
const ALERT_AFTER_MS = 5 * 60_000;

export type AccountSettings = Config["accounts"][string];

export interface Plugged {
  readonly adapter: Adapter;
  /** Why it could not be set up in full. Its adapter must not connect. */
  readonly fault?: Failure;
  /** False once a file that its settings name has changed. */
  isCurrent(): boolean;
  /** Frees what the adapter was given. */
  close(): Promise<void>;
}

export const sameBotAs = (twin: string): Failure =>
  new Failure("account", `it is the same bot as the account "${twin}"`, {
    cure: "Remove one of the two: one account can be in any number of bridges.",
  });

function unplugged(name: string, { platform }: AccountSettings, error: unknown): Plugged {
  if (error instanceof StoreFailure) throw error;
  const fault = new Failure("account", `it cannot be set up: ${problemOf(error).reason}`, {
    cure: "Check the account's settings, and that the installation is whole.",
  });
  const adapter = unconnectedAdapter(platform, name, roomId(name));
  return { adapter, fault, isCurrent: () => true, close: async () => {} };
}

/** Keeps one account connected, whatever its platform does. */
export class Account {
  readonly name: string;
  readonly settings: AccountSettings;
  readonly outage: OutageGate;
  /** About to be stopped: it gets no new queues. */
  leaving = false;
  readonly #context: Context;
  readonly #plug: () => Promise<Plugged>;
  readonly #rooms: RoomKeeper;
  /** Those that have changed. A relink may have read the store before one was committed. */
  readonly #titles = new Map<number, string | undefined>();
  readonly #changed: Condition;
  readonly #warnings = new Map<string, Problem>();
  readonly #stopping = new AbortController();
  #plugged: Plugged;
  #connection = sharedController();
  #catchUp: CatchUp | undefined;
  #inbox: Inbox | undefined;
  #running: Promise<void> | undefined;
  #state: Pick<AccountStatus, "state" | "since" | "problem">;
  /** Who the account is, as confirmed on the present connection. */
  #owner: string | undefined;
  #hasAnswered = false;
  /** When it came into its state, by the monotonic clock. */
  #changedAt: number;

  /** An account that cannot be set up is disconnected, like any other that fails, and keeps its queues. */
  static async open(
    context: Context,
    name: string,
    settings: AccountSettings,
    plug: () => Promise<Plugged>,
  ): Promise<Account> {
    const plugAnyhow = (): Promise<Plugged> => plug().catch((error: unknown) => unplugged(name, settings, error));
    return new Account(context, name, settings, plugAnyhow, await plugAnyhow());
  }

  private constructor(
    context: Context,
    name: string,
    settings: AccountSettings,
    plug: () => Promise<Plugged>,
    plugged: Plugged,
  ) {
    this.#context = context;
    this.name = name;
    this.settings = settings;
    this.#plug = plug;
    this.#plugged = plugged;
    this.outage = new OutageGate(context.clock, context.settings);
    this.#changed = new Condition(context.clock);
    this.#rooms = new RoomKeeper(context, this, () => this.#changed.notify());
    this.#state = { state: "connecting", since: context.clock.now() };
    this.#changedAt = context.clock.monotonic();
  }

  get adapter(): Adapter {
    return this.#plugged.adapter;
  }

  /** Whether its platform has answered on the present connection. */
  get identified(): boolean {
    return this.#owner !== undefined;
  }

  /** How far its platform's clock is ahead of ours. Undefined until that has answered. */
  get skew(): number | undefined {
    return this.#hasAnswered ? (this.adapter.clockSkew?.() ?? 0) : undefined;
  }

  get connected(): boolean {
    return this.#state.state === "connected" && !this.#connection.signal.aborted;
  }

  get pace(): Pace | undefined {
    const { pacing } = this.settings;
    if (typeof pacing === "number") return { perSecond: pacing, burst: Math.max(1, pacing) };
    return pacing ? this.adapter.abilities.pace : undefined;
  }

  /** Whether it can go on as it is under these settings. */
  matches(settings: AccountSettings | undefined): boolean {
    return isDeepStrictEqual(this.settings, settings) && this.#plugged.isCurrent();
  }

  start(): void {
    this.#running ??= this.#stayConnected();
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    await this.#running;
    await this.#plugged.close();
  }

  canSendTo(roomId: number): boolean {
    return this.connected && this.#rooms.isOpen(roomId);
  }

  /** Resolves when `canSendTo` may have changed. */
  roomChange(roomId: number, signal: AbortSignal): Promise<void> {
    this.#rooms.hurry(roomId);
    return this.#changed.wait(signal);
  }

  closeRoom(room: Room, problem: Problem): void {
    this.#rooms.close(room, problem);
  }

  retitle({ id, nativeId }: Room, shown: string): void {
    const room = this.#context.topology.room(id);
    const title = cleanTitle(shown, nativeId);
    if (!room || title === room.title) return;
    this.#titles.set(id, title);
    Object.assign(room, { title });
    this.inBackground(this.#context.store.commit({ statements: [saveTitle(id, title ?? null)] }));
  }

  isNotFound(room: Room): boolean {
    return !room.bound && this.#rooms.setbacks.get(room.id)?.held === true;
  }

  /** Ends the present connection; another follows after a backoff. */
  drop(reason: unknown): void {
    this.#connection.abort(reason);
  }

  /** For work that nobody awaits. Its failure costs the connection that it began on. */
  inBackground(work: Promise<unknown>): void {
    const connection = this.#connection;
    work.catch((error) => connection.abort(error));
  }

  relinked(): void {
    for (const [id, title] of this.#titles) Object.assign(this.#context.topology.room(id) ?? {}, { title });
    this.#rooms.relinked();
    if (!this.#connection.signal.aborted) this.#catchUp?.relinked();
    this.#changed.notify();
  }

  checkInbox(): void {
    this.#inbox?.check();
  }

  /** Undefined when the push has to go by mail. */
  receive(push: Json): Promise<void> | undefined {
    return this.connected ? this.#inbox?.receive(push) : undefined;
  }

  status(): AccountStatus {
    const { topology, queues } = this.#context;
    const troubledRooms = topology.roomsOf(this.name).flatMap((room) => {
      const setback = this.#rooms.setbacks.get(room.id);
      const trouble = setback ? { ...setback.problem, held: setback.held } : queues.existing(room.id)?.trouble;
      return trouble ? { roomId: room.id, room: room.use.reference, ...trouble } : [];
    });
    const { name, settings } = this;
    const user = topology.identity(name)?.user;
    return {
      name,
      platform: settings.platform,
      user,
      ...this.#state,
      warnings: [...this.#warnings.values()],
      troubledRooms,
    };
  }

  async #stayConnected(): Promise<void> {
    const { clock, store } = this.#context;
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
      const { delivery } = this.#context.config;
      // A connection that fails at once must not reset the backoff.
      if (this.#state.state === "connected" && clock.monotonic() - this.#changedAt > delivery.retry_max) failures = 1;
      await this.#disconnected(reason).catch((error) => store.fail(error));
      const asked = reason instanceof Failure ? reason.retryAfterMs : undefined;
      await pause(clock, Math.max(asked ?? 0, backoff(failures, delivery)), stop);
    }
  }

  async #serve(signal: AbortSignal): Promise<void> {
    const context = this.#context;
    if (this.#plugged.fault) {
      await this.#plugged.close();
      this.#plugged = await this.#plug();
    }
    if (this.#plugged.fault) throw this.#plugged.fault;
    const identity = await this.adapter.connect(signal);
    const watch = new ClockWatch(context, this, identity, signal);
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
    await atMost(context.clock, OPENING_MS, opening);
    signal.throwIfAborted();

    const { history } = this.adapter;
    const catchUp = history && new CatchUp(context, this, history);
    const sink = openEventSink(context, this, signal, {
      ready: () => {
        if (this.connected || signal.aborted) return;
        this.#state = { state: "connected", since: context.clock.now() };
        this.#changedAt = context.clock.monotonic();
        context.log.info({ account: this.name }, "connected");
        this.outage.succeeded();
        this.#changed.notify();
        this.inBackground(Promise.all([inbox.run(signal), catchUp?.run(signal)]));
      },
      warn: (topic, problem) => this.#warn(topic, problem),
      suspectGap: (roomId) => catchUp?.suspectGap(roomId),
    });
    const inbox = new Inbox(context, this, sink);
    this.#catchUp = catchUp;
    this.#inbox = inbox;
    await this.adapter.listen(sink, signal);
  }

  async #identify(identity: Identity, watch: ClockWatch): Promise<void> {
    const context = this.#context;
    if (context.isUndated(this.name)) await watch.sharpen();
    const owner = ownerKey(identity);
    const twin = Object.keys(context.config.accounts).find(
      (name) => name !== this.name && context.account(name)?.isUser(owner),
    );
    if (twin !== undefined) throw sameBotAs(twin);
    this.#owner = owner;
    this.#hasAnswered = true;
    const known = context.topology.identity(this.name);
    const same = known && ownerKey(known) === owner && isDeepStrictEqual(known.aliases ?? [], identity.aliases ?? []);
    if (!same || context.isUndated(this.name) || watch.drift() !== 0) await watch.save(0);
  }

  isUser(owner: string): boolean {
    return this.#owner === owner;
  }

  async #disconnected(reason: unknown): Promise<void> {
    const { clock, log, notices } = this.#context;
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
    this.#context.log.warn({ account: this.name, ...problem }, "needs attention");
    this.inBackground(
      this.#context.notices.alert(`${this.name} ${topic}`, `The account ${this.name} needs attention`, problem),
    );
  }
}
