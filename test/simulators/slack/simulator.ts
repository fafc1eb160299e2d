import { type ServerOptions, startServer } from "../server.ts";
import type { BotRequest, Fault, Simulator } from "../world.ts";
import { administration } from "./administration.ts";
import { Delivery, type DeliveryTiming } from "./delivery.ts";
import { FileStore } from "./files.ts";
import { httpHandler } from "./http.ts";
import { people } from "./people.ts";
import { defaultQuirks, type Quirks } from "./quirks.ts";
import { rateLimiter } from "./rate-limits.ts";
import { type App, Workspace } from "./workspace.ts";

export interface SlackOptions extends ServerOptions, Partial<DeliveryTiming> {
  quirks?: Partial<Quirks>;
  /** With "http", `account` has a signing secret in place of an app token: call `deliverTo`. */
  transport?: "socket" | "http";
  /** What the app was installed with. Omitted: everything. */
  scopes?: readonly string[];
  events?: readonly string[];
  /** Enforces the published rate limits. Otherwise `account` turns pacing off. */
  rateLimits?: boolean;
  /** The time by which rate limits are kept. */
  rateClock?: () => number;
}

export async function startSlackSimulator(options: SlackOptions = {}) {
  const { ackMs = 3000, retryMs = [50, 1000, 5000], rateLimits = false, rateClock = Date.now } = options;
  const workspace = new Workspace({ ...defaultQuirks, ...options.quirks });
  const files = new FileStore(workspace);
  const deliveries = new Map<App, Delivery>();
  let decideRequest: ((request: BotRequest) => Fault | undefined) | undefined;
  let decideEvent: Parameters<Simulator["interceptEvents"]>[0];

  const server = await startServer(options, {
    now: () => Date.now() + workspace.clockSkewMs,
    request: httpHandler({
      workspace,
      files,
      socketUrl: (app) => deliveries.get(app)!.issueUrl(),
      limit: rateLimiter(rateLimits, rateClock),
      decide: (describe) => decideRequest?.(describe()),
    }),
    upgrade(request, socket, head) {
      if ([...deliveries.values()].some((it) => it.upgrade(request, socket, head))) return;
      socket.on("error", () => socket.destroy()).end("HTTP/1.1 401 Unauthorized\r\n\r\n");
    },
  });
  workspace.url = server.url;
  workspace.deliver = (app, event) => {
    const fate = decideEvent?.();
    const delivery = deliveries.get(app)!;
    const payload = delivery.wrap(event);
    if (fate !== "drop") delivery.send(payload);
    if (fate === "duplicate") delivery.send(payload);
  };

  function addAccount() {
    const app = workspace.installApp(options.scopes, options.events);
    deliveries.set(app, new Delivery(workspace, app, { ackMs, retryMs }, server.isDown));
    return {
      platform: "slack",
      api_url: `${server.url}/api/`,
      bot_token: app.botToken,
      ...(options.transport === "http" ? { signing_secret: app.signingSecret } : { app_token: app.appToken }),
      pacing: rateLimits,
      // Long enough for this simulator, whose posts are in history at once unless a quirk says otherwise.
      settle_time: 0.05 + workspace.quirks.historyLagMs / 1000,
    };
  }

  const account = addAccount();
  const [[app, delivery]] = deliveries;

  return {
    platform: "slack" as const,
    account,
    addAccount,
    stepClock(ms: number) {
      workspace.clockSkewMs += ms;
    },
    url: server.url,
    team: workspace.team,
    bot: { user: app.id, botId: app.botId },
    quirks: workspace.quirks,
    /** All that it holds, for saving and loading. */
    contents: { workspace, files },
    ...people(workspace, files),
    ...administration(workspace, files),

    intercept(decide: typeof decideRequest) {
      decideRequest = decide;
    },
    interceptEvents(decide: typeof decideEvent) {
      decideEvent = decide;
    },
    setDown: server.setDown,
    cutConnections: server.cutConnections,
    onChange(listener: (room: string) => void) {
      workspace.watchers.add(listener);
      return () => void workspace.watchers.delete(listener);
    },
    async close() {
      workspace.close();
      await server.close();
    },

    /**
     * Sends an account's events to this URL from now on, concurrently and so in no fixed order.
     * Resolves to whether the URL passed verification.
     */
    deliverTo(url: string, { bot_token } = account) {
      const chosen = deliveries.get(workspace.apps.find((it) => it.botToken === bot_token)!)!;
      chosen.requestUrl = url;
      return chosen.verify();
    },

    // The rest concerns the first account.
    emitEvent: (event: object) => delivery.send(delivery.wrap(event)),
    /** Sends something in place of the event wrapper. */
    emitPayload: (payload: unknown) => delivery.send(payload),
    sendFrame(frame: string | Buffer) {
      for (const { socket } of delivery.links) socket.send(frame);
    },
    /** Sends each open socket a `disconnect`, and closes it after the wait. Events go to it until then. */
    dismissSockets(reason: string, closeAfterMs = 0) {
      for (const link of delivery.links) delivery.dismiss(link, reason, closeAfterMs);
    },
    /** Leaves the open sockets half-open. */
    freezeSockets: () => delivery.freeze(),
    socketCount: () => delivery.links.length,
    unacknowledged: () => delivery.unacknowledged,
  };
}
