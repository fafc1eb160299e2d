import { Failure, type Problem } from "../../src/envelope/failure.ts";
import type { Context } from "./context.ts";
import { failure } from "./errors.ts";
import type { Listening } from "./inbound.ts";
import type { Receive } from "./receiver.ts";
import { Socket } from "./socket.ts";
import { within } from "./timing.ts";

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

/** Keeps a socket open until `end` aborts or it is lost. A replacement is up before the old one is let go. */
export async function listenOnSockets(
  appToken: string,
  context: Context,
  receive: Receive,
  listening: Listening,
): Promise<void> {
  const { host, timing } = context;
  const { inbox, end } = listening;
  let sockets: Socket[] = [];
  let isShared = false;

  function next(): Socket {
    const previous = sockets.at(-1);
    const own = sockets.filter((socket) => !socket.isClosed);
    const socket = new Socket(appToken, context, {
      payload: (payload) => receive(payload, listening),
      hello(connections) {
        const missedSome = isShared || previous?.isClosed;
        isShared = connections > own.length + 1;
        if (!previous) inbox.ready();
        previous?.closeAfter(timing.handoverMs);
        inbox.warn("shared-app", isShared ? SHARED : undefined);
        if (missedSome || isShared) inbox.suspectGap();
      },
    });
    sockets = [...own, socket];
    return socket;
  }

  end.signal.addEventListener("abort", () => {
    for (const socket of sockets) socket.close();
  });
  while (!end.signal.aborted) {
    const socket = next();
    await socket.open();
    // Slack counts the app's sockets only in its greeting, so to count again takes a new one.
    const reason = await (isShared ? within(socket.ending, timing.recountMs, host.clock) : socket.ending);
    if (reason !== undefined && reason !== "warning" && reason !== "refresh_requested") throw endingFailure(reason);
  }
}
