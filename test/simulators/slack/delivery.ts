import { createHmac, randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { Duplex } from "node:stream";
import { type WebSocket, WebSocketServer } from "ws";
import type { App, Workspace } from "./workspace.ts";

export interface DeliveryTiming {
  /** How long an attempt waits for its acknowledgement. */
  ackMs: number;
  /** The wait before each retry. Slack's own are 0, 1 and 5 minutes. */
  retryMs: number[];
}

interface Link {
  socket: WebSocket;
  /** Half-open: it stays connected, but nothing passes either way. */
  frozen: boolean;
}

const MOST_SOCKETS = 10;
const sockets = new WebSocketServer({ noServer: true, clientTracking: false, autoPong: false });

/** Takes one app's events to it, over its sockets in turn or by HTTP, and retries those that go unacknowledged. */
export class Delivery {
  /** Set while the app takes its events over HTTP. */
  requestUrl: string | undefined;
  /** Payloads that are neither acknowledged nor given up. */
  unacknowledged = 0;
  readonly links: Link[] = [];
  readonly #awaited = new Map<string, () => void>();
  readonly #tickets = new Set<string>();
  readonly #workspace: Workspace;
  readonly #app: App;
  readonly #timing: DeliveryTiming;
  readonly #isDown: () => boolean;
  #turn = 0;

  constructor(workspace: Workspace, app: App, timing: DeliveryTiming, isDown: () => boolean) {
    this.#workspace = workspace;
    this.#app = app;
    this.#timing = timing;
    this.#isDown = isDown;
  }

  issueUrl() {
    const ticket = randomUUID();
    this.#tickets.add(ticket);
    return `${this.#workspace.url.replace("http", "ws")}/link/?ticket=${ticket}`;
  }

  /** Takes the connection if its ticket is one of this app's. A ticket works once. */
  upgrade(request: IncomingMessage, stream: Duplex, head: Buffer) {
    if (!this.#tickets.delete(request.url?.split("ticket=")[1] ?? "")) return false;
    sockets.handleUpgrade(request, stream, head, (socket) => this.#greet(socket));
    return true;
  }

  #greet(socket: WebSocket) {
    const link = { socket, frozen: false };
    socket.on("error", () => socket.terminate());
    if (this.links.length >= MOST_SOCKETS) return this.dismiss(link, "too_many_websockets", 0);
    this.links.push(link);
    socket.on("close", () => this.links.splice(this.links.indexOf(link), 1));
    socket.on("ping", (data) => link.frozen || socket.pong(data));
    socket.on("message", (data) => link.frozen || this.#awaited.get(JSON.parse(String(data)).envelope_id)?.());
    const about = { connection_info: { app_id: this.#app.appId }, debug_info: { host: "sim" } };
    socket.send(JSON.stringify({ type: "hello", num_connections: this.links.length, ...about }));
  }

  dismiss({ socket }: Link, reason: string, closeAfterMs: number) {
    socket.send(JSON.stringify({ type: "disconnect", reason, debug_info: { host: "sim" } }));
    this.#workspace.later(closeAfterMs, () => socket.close());
  }

  freeze() {
    for (const link of this.links) {
      link.frozen = true;
      // Not even the close handshake is answered.
      link.socket.close = () => {};
    }
  }

  wrap(event: object) {
    const { team } = this.#workspace;
    return {
      type: "event_callback",
      token: "legacy",
      team_id: team,
      api_app_id: this.#app.appId,
      event_id: this.#workspace.newId("Ev"),
      event_time: Math.floor(Date.now() / 1000),
      authorizations: [{ enterprise_id: null, team_id: team, user_id: this.#app.id, is_bot: true }],
      event,
    };
  }

  send(payload: unknown) {
    const body = JSON.stringify(payload);
    const firstId = randomUUID();
    const attempt = async (retry: number) => {
      const envelope = this.#workspace.quirks.retryReusesEnvelopeId ? firstId : randomUUID();
      const acknowledged = await (this.requestUrl
        ? this.#overHttp(body, retry)
        : this.#overSocket(body, retry, envelope));
      const wait = this.#timing.retryMs[retry];
      if (acknowledged || wait === undefined) this.unacknowledged--;
      else this.#workspace.later(wait, () => attempt(retry + 1));
    };
    this.unacknowledged++;
    void attempt(0);
  }

  async #overSocket(body: string, retry: number, envelope: string) {
    const open = this.links.filter(({ socket }) => socket.readyState === socket.OPEN);
    const link = open[this.#turn++ % open.length];
    if (!link) return false;
    const head = JSON.stringify({
      type: "events_api",
      envelope_id: envelope,
      accepts_response_payload: false,
      retry_attempt: retry,
      retry_reason: retry > 0 ? "timeout" : "",
    });
    if (!link.frozen) link.socket.send(`${head.slice(0, -1)},"payload":${body}}`);
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const cancel = this.#workspace.later(this.#timing.ackMs, () => resolve(false));
    this.#awaited.set(envelope, () => resolve(true));
    return promise.finally(() => {
      cancel();
      this.#awaited.delete(envelope);
    });
  }

  async #overHttp(body: string, retry: number) {
    const headers = retry > 0 ? { "x-slack-retry-num": String(retry), "x-slack-retry-reason": "http_error" } : {};
    return (await this.#post(body, headers)) !== undefined;
  }

  /** Whether the request URL answers Slack's challenge. */
  async verify() {
    const challenge = randomUUID();
    const answer = await this.#post(JSON.stringify({ type: "url_verification", token: "legacy", challenge }));
    return answer?.includes(challenge) ?? false;
  }

  /** The text of a successful answer. */
  async #post(body: string, extraHeaders = {}) {
    if (this.#isDown()) return undefined;
    const timestamp = String(Math.floor(Date.now() / 1000));
    const signature = createHmac("sha256", this.#app.signingSecret).update(`v0:${timestamp}:${body}`).digest("hex");
    const headers = {
      "content-type": "application/json",
      "x-slack-request-timestamp": timestamp,
      "x-slack-signature": `v0=${signature}`,
      ...extraHeaders,
    };
    const signal = AbortSignal.timeout(this.#timing.ackMs);
    return fetch(this.requestUrl!, { method: "POST", headers, body, signal })
      .then(async (response) => {
        const text = await response.text();
        return response.ok ? text : undefined;
      })
      .catch(() => undefined);
  }
}
