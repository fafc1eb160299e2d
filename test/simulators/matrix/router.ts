import type { BotRequest } from "../world.ts";
import { accountRoutes } from "./account-routes.ts";
import type { WireRequest, WireResponse } from "./client.ts";
import type { Homeserver } from "./homeserver.ts";
import { type MediaStore, mediaRoutes } from "./media-routes.ts";
import { Refusal, unrecognised } from "./refusal.ts";
import type { Content } from "./room.ts";
import { roomRoutes } from "./room-routes.ts";
import type { Route } from "./route.ts";
import { syncRoute } from "./sync.ts";
import { timelineRoutes } from "./timeline-routes.ts";

const json = (status: number, body: object, headers = {}): WireResponse => ({
  status,
  headers: { "content-type": "application/json", ...headers },
  body: Buffer.from(JSON.stringify(body)),
});

/** Turns requests into calls of routes, and their results and refusals into responses. */
export class Router {
  readonly #server: Homeserver;
  readonly #routes: (Route & { expression: RegExp })[];

  constructor(server: Homeserver, media: MediaStore) {
    this.#server = server;
    const routes = [
      syncRoute(server),
      timelineRoutes(server),
      roomRoutes(server),
      accountRoutes(server),
      mediaRoutes(server, media),
    ];
    this.#routes = routes.flat().map((route) => {
      const whole = route.pattern.replace(/ (?!\/_matrix)/, " /_matrix/client");
      return { ...route, expression: new RegExp(`^${whole.replace(/:(\w+)/g, "(?<$1>[^/]*)")}$`) };
    });
  }

  /** Says what a request is for, and gives the way to carry it out. */
  prepare({ method, url, headers, body: bytes = Buffer.alloc(0) }: WireRequest, signal?: AbortSignal) {
    const { pathname, searchParams: query } = new URL(url, "http://localhost");
    const line = `${method} ${pathname}`;
    const route = this.#routes.find(
      (it) => (it.since ?? 0) <= this.#server.quirks.specVersion && it.expression.test(line),
    );
    const groups = Object.entries(route?.expression.exec(line)?.groups ?? {});
    const params = Object.fromEntries(groups.map(([name, value]) => [name, decodeURIComponent(value)]));
    const body = method === "GET" || route?.operation === "upload" ? {} : readObject(bytes);

    const run = async (): Promise<WireResponse> => {
      try {
        if (!route) throw unrecognised();
        const session = route.open ? undefined : this.#server.accounts.authenticate(headers.authorization);
        if (!body) throw new Refusal(400, "M_NOT_JSON", "Content not JSON.");
        const result = await route.handle({ params, query, headers, bytes, body, session, signal });
        return Buffer.isBuffer(result.body) ? (result as WireResponse) : json(200, result);
      } catch (error) {
        if (error instanceof Refusal) return this.refuse(error);
        throw error;
      }
    };
    const file = query.get("filename") ?? body?.filename;
    return { run, summary: { ...summarise(line, route, params, body ?? {}), file } };
  }

  refuse({ status, body }: Refusal): WireResponse {
    const { retry_after_ms: wait, ...rest } = body;
    const place = wait === undefined ? "neither" : this.#server.quirks.retryAfterIn;
    const headers = place === "both" || place === "header" ? { "retry-after": String(Math.ceil(wait! / 1000)) } : {};
    return json(status, place === "both" || place === "body" ? body : rest, headers);
  }
}

function readObject(bytes: Buffer): Content | undefined {
  try {
    const value = JSON.parse(bytes.toString());
    return value?.constructor === Object ? value : undefined;
  } catch {
    return undefined;
  }
}

function summarise(method: string, route: Route | undefined, params: Content, body: Content): BotRequest {
  const { operation = "other" } = route ?? {};
  const { room, type } = params;
  if (operation !== "send") return { operation, method, room };
  if (type === "m.reaction") return { operation: "react", method, room };
  const replacement = body["m.new_content"];
  return { operation: replacement ? "edit" : "send", method, room, text: (replacement ?? body).body };
}
