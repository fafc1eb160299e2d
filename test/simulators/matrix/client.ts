import { randomUUID } from "node:crypto";

export const CLIENT = "/_matrix/client/v3";
export const CLIENT_V1 = "/_matrix/client/v1";

export interface WireRequest {
  method: string;
  /** Path and query. */
  url: string;
  headers: Record<string, string>;
  body?: Buffer;
}

export interface WireResponse {
  status: number;
  headers: Record<string, string>;
  body: Buffer;
}

/** Carries one request to a homeserver: over HTTP, or straight into the simulator. */
export type Transport = (request: WireRequest) => Promise<WireResponse>;

export const httpTransport =
  (base: string): Transport =>
  async ({ method, url, headers, body }) => {
    const response = await fetch(base + url, { method, headers, body });
    const { status } = response;
    return { status, headers: Object.fromEntries(response.headers), body: Buffer.from(await response.arrayBuffer()) };
  };

/** Percent-encodes every value. */
export const path = (parts: TemplateStringsArray, ...values: string[]): string =>
  String.raw(parts, ...values.map(encodeURIComponent));

/** One user of the plain client-server API. */
export class Client {
  readonly id: string;
  readonly token: string;
  readonly #transport: Transport;

  constructor(transport: Transport, id = "", token = "") {
    this.#transport = transport;
    this.id = id;
    this.token = token;
  }

  /** A path that does not start with `/_` is under the client API. A refusal throws, with its status and body. */
  async raw(method: string, url: string, body?: Buffer, type = "application/json"): Promise<WireResponse> {
    const headers = { "content-type": type, ...(this.token && { authorization: `Bearer ${this.token}` }) };
    const response = await this.#transport({ method, url: url.startsWith("/_") ? url : CLIENT + url, headers, body });
    if (response.status === 200) return response;
    const { status, headers: answerHeaders } = response;
    const refusal = new Error(`${method} ${url}: ${status} ${response.body}`);
    throw Object.assign(refusal, JSON.parse(response.body.toString()), { status, headers: answerHeaders });
  }

  async call(method: string, url: string, body?: object) {
    const response = await this.raw(method, url, body && Buffer.from(JSON.stringify(body)));
    return JSON.parse(response.body.toString());
  }

  async send(room: string, type: string, content: object, transaction: string = randomUUID()): Promise<string> {
    return (await this.call("PUT", path`/rooms/${room}/send/${type}/${transaction}`, content)).event_id;
  }

  async setState(room: string, type: string, content: object, key = ""): Promise<string> {
    return (await this.call("PUT", path`/rooms/${room}/state/${type}/${key}`, content)).event_id;
  }

  /** The content of a state event, or undefined when there is none. */
  async state(room: string, type: string, key = "") {
    return this.call("GET", path`/rooms/${room}/state/${type}/${key}`).catch((error) => {
      if (error.status !== 404) throw error;
    });
  }

  async redact(room: string, id: string): Promise<string> {
    return (await this.call("PUT", path`/rooms/${room}/redact/${id}/${randomUUID()}`, {})).event_id;
  }

  async upload(name: string, mimeType: string, bytes: Buffer): Promise<string> {
    const response = await this.raw("POST", path`/_matrix/media/v3/upload?filename=${name}`, bytes, mimeType);
    return JSON.parse(response.body.toString()).content_uri;
  }

  async download(uri: string): Promise<Buffer> {
    return (await this.raw("GET", `${CLIENT_V1}/media/download/${uri.slice("mxc://".length)}`)).body;
  }
}
