import { Failure, type Problem } from "../../src/envelope/failure.ts";
import { within } from "../../src/lib/waits.ts";
import type { Context } from "./context.ts";
import { failure } from "./errors.ts";
import type { Inbound, Listening } from "./inbound.ts";
import { Socket } from "./socket.ts";

/** Slack allows ten, and a replaced one lingers. With this many, the last count is only seconds old. */
const MOST_OWN_SOCKETS = 4;

const STOP_THE_OTHERS = "Stop whatever else uses this app_token, or give it a Slack app of its own.";

const SHARED: Problem = {
  reason: "another client is connected to this Slack app and takes a share of its events, so messages arrive late",
  cure: STOP_THE_OTHERS,
};

function endingFailure(reason: string): Failure {
  switch (reason) {
    case "link_disabled":
      return new Failure("account", "Socket Mode is turned off for the Slack app", {
        cure: "At api.slack.com/apps, open the app's Socket Mode and turn it on.",
      });
    case "too_many_websockets":
      return failure("account", { reason: "the Slack app has too many connections", cure: STOP_THE_OTHERS });
    default:
      return new Failure("retry", `the socket to Slack was lost (${reason})`);
  }
}

/** Opens a socket for as long as Slack's greeting takes. An event that strays onto it is sent again by Slack. */
export async function probeSharing(appToken: string, context: Context, signal: AbortSignal): Promise<Problem[]> {
  let connections: number | undefined;
  const socket = new Socket(appToken, context, {
    payload: () => Promise.reject(new Failure("retry", "not listening to Slack")),
    hello(count) {
      connections = count;
    },
  });
  const close = (): void => socket.close();
  signal.addEventListener("abort", close);
  try {
    await socket.open();
    if (connections === undefined) throw endingFailure(await socket.ending);
    return connections > 1 ? [SHARED] : [];
  } finally {
    signal.removeEventListener("abort", close);
    close();
  }
}

/** The sockets of one `listen`. A replacement is up before the old one is let go. */
export class SocketMode {
  readonly #appToken: string;
  readonly #context: Context;
  readonly #inbound: Inbound;
  readonly #listening: Listening;
  #sockets: Socket[] = [];
  /** The last one that Slack has greeted. */
  #current: Socket | undefined;
  #renewal: Promise<Socket> | undefined;
  #isShared = false;

  constructor(appToken: string, context: Context, inbound: Inbound, listening: Listening) {
    this.#appToken = appToken;
    this.#context = context;
    this.#inbound = inbound;
    this.#listening = listening;
  }

  /** Keeps a socket open until the listening ends or it is lost. */
  async run(): Promise<void> {
    const { host, timing } = this.#context;
    const { signal } = this.#listening.end;
    signal.addEventListener("abort", () => {
      for (const socket of this.#sockets) socket.close();
    });
    for (let spent: Socket | undefined; !signal.aborted; ) {
      const socket = this.#current && this.#current !== spent ? this.#current : await this.#renew();
      const reason = await (this.#isShared ? within(socket.ending, timing.recountMs, host.clock) : socket.ending);
      const isLost = reason !== undefined && reason !== "warning" && reason !== "refresh_requested";
      if (isLost && socket === this.#current) throw endingFailure(reason);
      spent = socket;
    }
  }

  /** Slack counts the app's sockets only in its greeting, so this takes a new one. If that fails, the old one stays. */
  async recount(): Promise<void> {
    const own = this.#sockets.filter((socket) => !socket.isClosed);
    if (own.length > 0 && own.length < MOST_OWN_SOCKETS) await this.#renew();
  }

  #renew(): Promise<Socket> {
    this.#renewal ??= this.#open().finally(() => {
      this.#renewal = undefined;
    });
    return this.#renewal;
  }

  async #open(): Promise<Socket> {
    const own = this.#sockets.filter((socket) => !socket.isClosed);
    const socket = new Socket(this.#appToken, this.#context, {
      payload: (payload, isFirstTry) => this.#inbound.receive(payload, { ...this.#listening, isFirstTry }),
      garbled: () => this.#listening.sink.ignore("malformed"),
      hello: (connections) => this.#takeUp(socket, connections > own.length + 1),
    });
    this.#sockets = [...own, socket];
    try {
      await socket.open();
      if (socket !== this.#current) throw endingFailure(await socket.ending);
      return socket;
    } catch (error) {
      socket.close();
      throw error;
    }
  }

  #takeUp(socket: Socket, isShared: boolean): void {
    const { sink } = this.#listening;
    const previous = this.#current;
    const missedSome = this.#isShared || isShared || previous?.isClosed;
    this.#current = socket;
    this.#isShared = isShared;
    if (!previous) sink.ready();
    previous?.closeAfter(this.#context.timing.handoverMs);
    sink.warn("shared-app", isShared ? SHARED : undefined);
    if (missedSome) sink.suspectGap();
  }
}
