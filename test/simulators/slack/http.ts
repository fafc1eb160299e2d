import type { IncomingMessage, ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { answerEndlessly } from "../endless-answer.ts";
import type { BotRequest, Fault } from "../world.ts";
import { ALL_SCOPES, type Call, type Methods } from "./access.ts";
import { visibleText } from "./blocks.ts";
import { chatMethods } from "./chat-methods.ts";
import { demand, jsonArgument, SlackError } from "./errors.ts";
import type { FileStore } from "./files.ts";
import { readMethods } from "./read-methods.ts";
import type { App, Workspace } from "./workspace.ts";

export interface Services {
  workspace: Workspace;
  files: FileStore;
  socketUrl(app: App): string;
  /** The ms that a call must wait, or 0. */
  limit(method: string, call: Call): number;
  decide(request: () => BotRequest): Fault | undefined;
}

/** Each method's operation, and the error with which Slack would refuse it for good. */
const OPERATIONS: Record<string, [BotRequest["operation"], string]> = {
  "chat.postMessage": ["send", "invalid_blocks"],
  "chat.update": ["edit", "edit_window_closed"],
  "chat.delete": ["delete", "compliance_exports_prevent_deletion"],
  "reactions.add": ["react", "not_reactable"],
  "reactions.remove": ["react", "not_reactable"],
  "files.getUploadURLExternal": ["upload", "file_type_not_allowed"],
  "files.completeUploadExternal": ["send", "file_type_not_allowed"],
  "conversations.history": ["history", "invalid_arguments"],
  "conversations.replies": ["history", "invalid_arguments"],
};

interface Reply {
  status: number;
  headers?: Record<string, string>;
  body?: string;
}

const json = (body: object, headers = {}, status = 200): Reply => ({
  status,
  headers: { "content-type": "application/json; charset=utf-8", ...headers },
  body: JSON.stringify(body),
});

const rateLimited = (ms: number) =>
  json({ ok: false, error: "ratelimited" }, { "retry-after": String(Math.ceil(ms / 1000)) }, 429);

const PORTAL = "/proxy-portal";
const proxyPage = (status: number): Reply => ({
  status,
  headers: { "content-type": "text/html", ...(status >= 300 && status < 400 && { location: PORTAL }) },
  body: "<html><body>Blocked by your organisation's proxy</body></html>",
});

/** `act` gives no reply when it has answered by itself. The Web API gives its errors with 200, and transfers do not. */
async function play(fault: Fault | undefined, response: ServerResponse, act, refusal: Reply) {
  const send = (reply?: Reply) => void (reply && response.writeHead(reply.status, reply.headers).end(reply.body));
  switch (fault?.kind) {
    case "unavailable":
      return send({ status: 503, body: "Service Unavailable" });
    case "rate-limit":
      return send(rateLimited(fault.retryAfterMs));
    case "refuse":
      return send(refusal);
    case "error":
      return send(json({ ok: false, error: fault.code }, {}, fault.status ?? (refusal.status === 200 ? 200 : 400)));
    case "proxy-page":
      return send(proxyPage(fault.status));
    case "trickle":
      return answerEndlessly(response, "application/json");
    case "lose-response":
      return void ((await act()) && response.destroy());
    case "fail-after":
      return send((await act()) && { status: 500, body: "Internal Server Error" });
    case "stall":
      await fault.until;
  }
  send(await act());
}

function parseArguments(type: string | undefined, body: string): Call["args"] {
  if (!type?.startsWith("application/json")) return Object.fromEntries(new URLSearchParams(body));
  const entries = Object.entries(jsonArgument(body, "invalid_json") ?? {});
  return Object.fromEntries(entries.map(([key, it]) => [key, typeof it === "string" ? it : JSON.stringify(it)]));
}

function refusalOf(error: unknown, headers = {}) {
  if (!(error instanceof SlackError)) throw error;
  return json({ ok: false, error: error.message, ...error.details }, headers);
}

/** Serves the Web API, uploads and downloads. */
export function httpHandler({ workspace, files, socketUrl, limit, decide }: Services) {
  const methods: Methods = {
    ...chatMethods,
    ...readMethods,
    ...files.methods,
    "apps.connections.open": ({ app }) => ({ url: socketUrl(app) }),
  };

  function authenticate(method: string, token: string | undefined) {
    demand(Object.hasOwn(methods, method), method === "files.upload" ? "method_deprecated" : "unknown_method");
    demand(token, "not_authed");
    const app = workspace.apps.find((it) => it.botToken === token || it.appToken === token);
    demand(app, "invalid_auth");
    demand((token === app.appToken) === (method === "apps.connections.open"), "not_allowed_token_type");
    demand(!app.revoked || token === app.appToken, "token_revoked");
    return app;
  }

  function describe(method: string, args: Call["args"]): BotRequest {
    const operation = OPERATIONS[method]?.[0] ?? "other";
    const file = args.filename ?? files.all.get(/"id":"(\w+)"/.exec(args.files ?? "")?.[1] ?? "")?.name;
    const request = { operation, method, room: args.channel ?? args.channel_id, ...(file && { file }) };
    if (operation !== "send" && operation !== "edit") return request;
    const blocks = jsonArgument(args.blocks, "invalid_blocks_format");
    return { ...request, text: visibleText({ blocks, text: args.text ?? args.initial_comment }, workspace.nameOf) };
  }

  function run(method: string, call: Call) {
    const wait = limit(method, call);
    if (wait > 0) return rateLimited(wait);
    const headers = { "x-oauth-scopes": [...(call.app.scopes ?? ALL_SCOPES)].join(",") };
    try {
      return json({ ok: true, ...methods[method](call) }, headers);
    } catch (error) {
      return refusalOf(error, headers);
    }
  }

  async function api(method: string, bearer: string | undefined, request: IncomingMessage, response: ServerResponse) {
    try {
      const args = parseArguments(request.headers["content-type"], await text(request));
      const call = { workspace, args, app: authenticate(method, bearer ?? args.token) };
      const refusal = json({ ok: false, error: OPERATIONS[method]?.[1] ?? "invalid_arguments" });
      const fault = decide(() => describe(method, args));
      await play(fault, response, () => run(method, call), refusal);
    } catch (error) {
      const { status, headers, body } = refusalOf(error);
      response.writeHead(status, headers).end(body);
    }
  }

  return async (request: IncomingMessage, response: ServerResponse) => {
    const bearer = /^Bearer (.+)$/.exec(request.headers.authorization ?? "")?.[1];
    const route = `${request.method} ${request.url}`;
    const method = /^POST \/api\/([\w.]+)$/.exec(route)?.[1];
    const upload = /^POST \/upload\/v1\/(\w+)$/.exec(route)?.[1];
    const download = /^GET \/files-pri\/\w+-(\w+)\//.exec(route)?.[1];
    if (method) {
      await api(method, bearer, request, response);
    } else if (upload) {
      const fault = decide(() => ({ operation: "upload", method: "/upload" }));
      await play(fault, response, async () => ({ status: await files.receive(upload, request) }), { status: 413 });
    } else if (download) {
      const fault = decide(() => ({
        operation: "download",
        method: "/files-pri",
        file: files.all.get(download)?.name,
      }));
      const app = workspace.apps.find((it) => it.botToken === bearer);
      const cutShort = fault?.kind === "lose-response" || fault?.kind === "fail-after";
      await play(fault, response, () => files.serve(download, app, response, cutShort), { status: 403 });
    } else if (request.url === PORTAL) {
      const { status, headers, body } = proxyPage(200);
      response.writeHead(status, headers).end(body);
    } else {
      response.writeHead(404, { "content-type": "text/html" }).end("<html>Not found</html>");
    }
  };
}
