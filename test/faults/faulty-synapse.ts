import { request as forward, type IncomingMessage, type ServerResponse } from "node:http";
import { buffer } from "node:stream/consumers";
import { type SynapseOptions, startSynapse } from "../real/synapse.ts";
import { answerEndlessly } from "../simulators/endless-answer.ts";
import { startServer } from "../simulators/server.ts";
import type { BotRequest, Fault } from "../simulators/world.ts";

const SLOW_MS = 100;

/** Real Synapse, which the bot reaches through a proxy that fails as a simulator does. */
export async function startFaultySynapse(options?: SynapseOptions) {
  const synapse = await startSynapse(options);
  let decide: ((request: BotRequest) => Fault | undefined) | undefined;
  /** When each request that Synapse is working on was passed to it. A sync is meant to wait. */
  const unanswered = new Map<ServerResponse, number>();

  async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const body = await buffer(request);
    const fault = decide?.(describe(request, body));
    const refuse = (status: number, error: object) =>
      void response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(error));
    switch (fault?.kind) {
      case "unavailable":
        return refuse(503, {});
      case "rate-limit":
        return refuse(429, { errcode: "M_LIMIT_EXCEEDED", retry_after_ms: fault.retryAfterMs });
      case "refuse":
        return refuse(400, { errcode: "M_BAD_JSON", error: "Refused" });
      case "error":
        return refuse(fault.status ?? 500, { errcode: fault.code, error: "Failed" });
      case "proxy-page":
        return void response.writeHead(fault.status, { "content-type": "text/html" }).end("<h1>Blocked</h1>");
      case "trickle":
        return answerEndlessly(response, "application/json");
      case "stall":
        await fault.until;
    }

    const { method, url, headers } = request;
    if (!url!.includes("/sync?")) unanswered.set(response, performance.now());
    forward(synapse.url + url, { method, headers, agent: false }, (answer) => {
      if (!fault || fault.kind === "stall")
        return void answer.pipe(response.writeHead(answer.statusCode!, answer.headers));
      answer.resume();
      if (fault.kind === "fail-after") refuse(500, { errcode: "M_UNKNOWN" });
      else response.destroy();
    })
      .on("error", () => response.destroy())
      .on("close", () => unanswered.delete(response))
      .end(body);
  }

  const proxy = await startServer({}, { request: serve });
  return {
    ...synapse,
    account: { ...synapse.account, url: proxy.url },
    intercept(next: typeof decide) {
      decide = next;
    },
    isOverloaded: () => unanswered.values().some((since) => performance.now() - since > SLOW_MS),
    /** A real server's events are left as they come. */
    interceptEvents() {},
    setDown: proxy.setDown,
    cutConnections: proxy.cutConnections,
    close: () => proxy.close().then(synapse.close),
  };
}

function describe({ method: verb, url }: IncomingMessage, body: Buffer): BotRequest {
  const method = `${verb} ${url}`;
  if (/\/media\/v3\/upload/.test(method))
    return { operation: "upload", method, file: new URLSearchParams(url!.split("?")[1]).get("filename") ?? undefined };
  if (/\/media\/download\//.test(method)) return { operation: "download", method };
  const [, encodedRoom, action, type] = /\/rooms\/([^/]+)\/(\w+)\/?([^/?]*)/.exec(method) ?? [];
  const room = encodedRoom && decodeURIComponent(encodedRoom);
  if (action === "redact") return { operation: "delete", method, room };
  if (action !== "send") return { operation: action === "messages" ? "history" : "other", method, room };
  if (type === "m.reaction") return { operation: "react", method, room };
  const content = JSON.parse(String(body));
  const replacement = content["m.new_content"];
  const text = (replacement ?? content).body;
  return { operation: replacement ? "edit" : "send", method, room, text, file: content.filename };
}
