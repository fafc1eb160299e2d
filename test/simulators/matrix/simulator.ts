import type { IncomingMessage, ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { answerEndlessly } from "../endless-answer.ts";
import { type ServerOptions, startServer } from "../server.ts";
import type { BotRequest, Fault, Simulator } from "../world.ts";
import type { WireResponse } from "./client.ts";
import { Homeserver } from "./homeserver.ts";
import type { MediaStore } from "./media-routes.ts";
import { populate } from "./people.ts";
import { type Quirks, SYNAPSE } from "./quirks.ts";
import { Refusal, serverError, tooFast, usualStatus } from "./refusal.ts";
import type { Draft, StoredEvent } from "./room.ts";
import { Router } from "./router.ts";

export interface MatrixSimulatorOptions extends ServerOptions {
  /** By default it holds the port, since Matrix ids must differ between servers. */
  serverName?: string;
  quirks?: Partial<Quirks>;
}

/** Beyond this and the upload limit, Synapse hangs up without an answer. */
const LARGEST_REQUEST = 200 * 65_536;

/** What a reverse proxy answers by itself. */
const proxyPage = (status: number): WireResponse => ({
  status,
  headers: { "content-type": "text/html", ...(status >= 300 && status < 400 && { location: "/sign-in" }) },
  body: Buffer.from(`<html><body><h1>${status}</h1></body></html>`),
});

/** A homeserver. The bots reach it over HTTP; its people use the same API without a socket. */
export async function startMatrixSimulator(options: MatrixSimulatorOptions = {}) {
  let decide: ((request: BotRequest) => Fault | undefined) | undefined;
  const listener = await startServer(options, { request: serve, now: () => Date.now() + server.clockSkewMs });
  const quirks = { ...SYNAPSE, ...options.quirks };
  const server = new Homeserver(options.serverName ?? `hs${new URL(listener.url).port}.test`, quirks);
  const media: MediaStore = new Map();
  const router = new Router(server, media);

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const hungUp = new AbortController();
    response.once("close", () => response.writableEnded || hungUp.abort());
    const { method, url, headers } = request;
    const isUnreadable = Number(headers["content-length"]) > Math.max(quirks.uploadLimit, LARGEST_REQUEST);
    if (isUnreadable) return void request.socket.resetAndDestroy();
    const { run, summary } = router.prepare({ method, url, headers, body: await buffer(request) }, hungUp.signal);
    const fault = request.url === "/sign-in" ? ({ kind: "proxy-page", status: 200 } as const) : decide?.(summary);
    if (fault?.kind === "trickle") return answerEndlessly(response, "application/json");
    const answer = await answerDespite(fault, run);
    if (!answer) return void response.destroy();
    response.writeHead(answer.status, { "content-length": answer.body.length, ...answer.headers }).end(answer.body);
  }

  async function answerDespite(fault: Fault | undefined, run: () => Promise<WireResponse>) {
    switch (fault?.kind) {
      case undefined:
        return run();
      case "unavailable":
        return proxyPage(503);
      case "proxy-page":
        return proxyPage(fault.status);
      case "error":
        return router.refuse(new Refusal(fault.status ?? usualStatus(`${fault.code}`), `${fault.code}`, "Refused"));
      case "rate-limit":
        return router.refuse(tooFast(fault.retryAfterMs));
      case "refuse":
        return router.refuse(new Refusal(400, "M_BAD_JSON", "Refused"));
      case "stall":
        return fault.until.then(run);
      case "fail-after":
        return run().then(() => router.refuse(serverError()));
      case "lose-response":
        return run().then(() => undefined);
    }
  }

  const controls = {
    intercept(next) {
      decide = next;
    },
    interceptEvents(next) {
      server.repeatsEvent = () => next?.() === "duplicate";
    },
    onChange(callback) {
      server.changes.on("change", callback);
      return () => void server.changes.off("change", callback);
    },
    setDown: listener.setDown,
    cutConnections: listener.cutConnections,
    fileBytes: (room, id) => media.get(server.room(room).byId.get(id)?.content.url)?.body,
    close: listener.close,
  } satisfies Partial<Simulator>;

  return {
    ...(await populate((request) => router.prepare(request).run(), listener.url)),
    ...controls,
    /** May be changed while it runs. */
    quirks,
    /** What each download answers; a test may put any answer there. */
    media,
    stepClock(ms: number) {
      server.clockSkewMs += ms;
    },
    openConnections: listener.openConnections,
    /** Adds an event that no check has seen, as from another server, and returns its id. */
    inject: (room: string, event: Draft & Partial<StoredEvent>) => server.append(server.room(room), event).event_id,
    /** Ends a user's tokens. A soft logout keeps their devices. */
    revokeTokens(user: string, { soft = false } = {}): void {
      server.accounts.end((session) => session.user === user, soft);
      server.changes.emit("advance");
    },
  };
}
