import { request as forward, type IncomingMessage, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { startSynapse } from "../real/synapse.ts";
import { startServer } from "../simulators/server.ts";
import type { BotRequest, Fault } from "../simulators/world.ts";

/** Real Synapse, which the bot reaches through a proxy that fails as a simulator does. */
export async function startFaultySynapse() {
  const synapse = await startSynapse();
  let decide: ((request: BotRequest) => Fault | undefined) | undefined;

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const body = await buffer(request);
    const fault = decide?.(describe(request, body));
    const refuse = (status: number, error: object) =>
      void response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(error));
    if (fault?.kind === "unavailable") return refuse(503, {});
    if (fault?.kind === "rate-limit")
      return refuse(429, { errcode: "M_LIMIT_EXCEEDED", retry_after_ms: fault.retryAfterMs });

    const { method, url, headers } = request;
    forward(synapse.url + url, { method, headers, agent: false }, (answer) => {
      if (!fault) return void answer.pipe(response.writeHead(answer.statusCode!, answer.headers));
      answer.resume();
      if (fault.kind === "fail-after") refuse(500, { errcode: "M_UNKNOWN" });
      else response.destroy();
    })
      .on("error", () => response.destroy())
      .end(body);
  }

  const proxy = await startServer({}, { request: serve });
  return {
    ...synapse,
    account: { ...synapse.account, url: proxy.url },
    intercept(next: typeof decide) {
      decide = next;
    },
    /** A real server's events are left as they come. */
    interceptEvents() {},
    setDown: proxy.setDown,
    cutConnections: proxy.cutConnections,
    close: () => proxy.close().then(synapse.close),
  };
}

function describe({ method, url }: IncomingMessage, body: Buffer): BotRequest {
  const room = /\/rooms\/([^/]+)\/send\//.exec(url!)?.[1];
  if (!room) return { operation: method === "PUT" ? "delete" : "other", method: url! };
  return { operation: "send", method: url!, room: decodeURIComponent(room), text: JSON.parse(String(body)).body };
}
