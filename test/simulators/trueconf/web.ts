import type { IncomingMessage, ServerResponse } from "node:http";
import { json } from "node:stream/consumers";
import { answerEndlessly } from "../endless-answer.ts";
import type { BotRequest, Fault } from "../world.ts";
import { Code, Refusal, refuse } from "./errors.ts";
import { FILES_PATH } from "./files.ts";
import type { Backend } from "./methods.ts";
import { ReadyState } from "./model.ts";
import { serverTime } from "./options.ts";

interface Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string | Buffer;
}

const asJson = (status: number, body: object): Reply => ({
  status,
  headers: { "content-type": "application/json" },
  body: JSON.stringify(body),
});

/** What the web server in front of the Bridge service says by itself. */
const page = (status: number, headers = {}): Reply => ({
  status,
  headers: { "content-type": "text/html", ...headers },
  body: `<html><body><h1>${status}</h1></body></html>`,
});

const refusal = (code: number | string, status = 400): Reply =>
  asJson(status, { error: code, error_description: `Error ${code}` });

function download(url: URL, { chats, files }: Backend): Reply {
  const fileId = url.searchParams.get("file_id") ?? url.pathname.slice(FILES_PATH.length + 1);
  const file = chats.files.get(fileId);
  if (url.searchParams.get("token") !== files.downloadToken(fileId)) refuse(Code.accessDenied);
  if (file?.readyState === ReadyState.uploading) refuse(Code.fileNotReady);
  if (!file?.bytes || file.readyState === ReadyState.gone) return refuse(Code.fileNotFound);
  return { status: 200, headers: { "content-type": file.mimeType || "application/octet-stream" }, body: file.bytes };
}

async function route(request: IncomingMessage, url: URL, backend: Backend): Promise<Reply> {
  const { settings, accounts, files } = backend;
  if (request.method === "GET") {
    if (url.pathname.startsWith(FILES_PATH)) return download(url, backend);
    if (url.pathname !== "/api/v4/server") return page(404);
    return asJson(200, { product: { version: `${settings.version}.10000`, display_name: settings.domain } });
  }
  if (request.method !== "POST") return page(405);
  if (url.pathname === FILES_PATH) return asJson(200, { temporalFileId: await files.receive(request) });
  const body = await json(request).catch(() => undefined);
  if (!request.headers["content-type"]?.startsWith("application/json") || typeof body !== "object" || !body) {
    return asJson(400, { error: "invalid_request", error_description: "A JSON object is expected" });
  }
  const answer = accounts.answer(url.pathname, body as Record<string, unknown>);
  return answer ? asJson(...answer) : page(404);
}

async function replyTo(request: IncomingMessage, url: URL, backend: Backend, fault?: Fault): Promise<Reply> {
  if (fault?.kind === "unavailable") return page(503);
  if (fault?.kind === "rate-limit") return page(429, { "retry-after": String(Math.ceil(fault.retryAfterMs / 1000)) });
  if (fault?.kind === "refuse") return refusal(Code.invalidFile);
  if (fault?.kind === "error") return refusal(fault.code, fault.status);
  if (fault?.kind === "proxy-page") return page(fault.status);
  if (fault?.kind === "stall") await fault.until;
  const reply = await route(request, url, backend).catch((error) => {
    if (error instanceof Refusal) return refusal(error.code);
    throw error;
  });
  return fault?.kind === "fail-after" ? page(502) : reply;
}

/** The server's HTTP side: logins, files and its version. */
export async function serveWeb(
  request: IncomingMessage,
  response: ServerResponse,
  backend: Backend,
  faultFor: (describe: () => BotRequest) => Fault | undefined,
): Promise<void> {
  const url = new URL(request.url ?? "/", backend.files.origin);
  const transfer = request.method === "GET" ? "download" : "upload";
  const operation = url.pathname.startsWith(FILES_PATH) ? transfer : "other";
  const fault = faultFor(() => ({ operation, method: url.pathname }));
  if (fault?.kind === "trickle") return answerEndlessly(response, "application/json");
  const { status, headers, body } = await replyTo(request, url, backend, fault);
  if (fault?.kind === "lose-response") return void request.socket.destroy();
  const date = new Date(serverTime(backend.settings)).toUTCString();
  response.writeHead(status, { ...headers, date, "content-length": Buffer.byteLength(body) }).end(body);
}
