import { Failure, type Problem } from "../../src/envelope/failure.ts";
import { within } from "../../src/lib/waits.ts";
import type { Context } from "./account.ts";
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
export function createSocketMode(appToken: string, context: Context, inbound: Inbound, listening: Listening) {
  const { host, timing } = context;
  const { sink, end } = listening;
  let sockets: Socket[] = [];
  /** The last one that Slack has greeted. */
  let current: Socket | undefined;
  let renewal: Promise<Socket> | undefined;
  let hasRivals = false;

  function renew(): Promise<Socket> {
    renewal ??= open().finally(() => {
      renewal = undefined;
    });
    return renewal;
  }

  async function open(): Promise<Socket> {
    const own = sockets.filter((socket) => !socket.isClosed);
    const socket = new Socket(appToken, context, {
      payload: (payload, isFirstTry) => inbound.receive(payload, { ...listening, isFirstTry }),
      garbled: () => sink.ignore("malformed"),
      hello: (connections) => takeUp(socket, connections > own.length + 1),
    });
    sockets = [...own, socket];
    try {
      await socket.open();
      if (socket !== current) throw endingFailure(await socket.ending);
      return socket;
    } catch (error) {
      socket.close();
      throw error;
    }
  }

  function takeUp(socket: Socket, isShared: boolean): void {
    const previous = current;
    const missedSome = hasRivals || isShared || previous?.isClosed;
    current = socket;
    hasRivals = isShared;
    if (!previous) sink.ready();
    previous?.closeAfter(timing.handoverMs);
    sink.warn("shared-app", isShared ? SHARED : undefined);
    if (missedSome) sink.suspectGap();
  }

  return {
    /** Keeps a socket open until the listening ends or it is lost. */
    async run(): Promise<void> {
      const { signal } = end;
      signal.addEventListener("abort", () => {
        for (const socket of sockets) socket.close();
      });
      for (let spent: Socket | undefined; !signal.aborted; ) {
        const socket = current && current !== spent ? current : await renew();
        const reason = await (hasRivals ? within(socket.ending, timing.recountMs, host.clock) : socket.ending);
        const isLost = reason !== undefined && reason !== "warning" && reason !== "refresh_requested";
        if (isLost && socket === current) throw endingFailure(reason);
        spent = socket;
      }
    },

    /** Slack counts the app's sockets only in its greeting, so this opens another. If that fails, the old stays. */
    async recount(): Promise<void> {
      const own = sockets.filter((socket) => !socket.isClosed);
      if (own.length > 0 && own.length < MOST_OWN_SOCKETS) await renew();
    },
  };
}

export type SocketMode = ReturnType<typeof createSocketMode>;
