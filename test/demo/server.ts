import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import { type FastifyInstance, type FastifyRequest, fastify } from "fastify";
import { ZodError, z } from "zod";
import type { Bridge } from "./bridge.ts";
import { Feed } from "./feed.ts";
import { type Pane, Refusal } from "./pane.ts";
import { isPicture, REACTIONS } from "./timeline.ts";

const LARGEST_REQUEST = 28_000_000;

const PAGE = new URL("page/", import.meta.url);
const TYPES = { ".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml" };

const HEADERS = {
  "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "cross-origin-resource-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

const id = z.string();
const markdown = z.string().max(20_000, "A message may have 20,000 characters here");
const file = z.object({
  name: z.string().min(1).max(255),
  mimeType: z.string().regex(/^[\w.+-]+\/[\w.+-]+$/),
  bytes: z.base64().transform((encoded) => Buffer.from(encoded, "base64")),
});
const post = z.object({ markdown, replyTo: id.optional(), thread: id.optional(), file: file.optional() });

/** Serves the page on loopback, on any free port if this one is taken, and returns its address. */
export async function servePage(port: number, panes: readonly Pane[], bridge: Bridge): Promise<string> {
  const app = fastify({ bodyLimit: LARGEST_REQUEST });
  const feed = new Feed(panes, bridge);

  app.addHook("onRequest", async (request, reply) => {
    reply.headers(HEADERS);
    if (!isAllowed(request)) return reply.code(403).send({ error: "The demo answers only its own page." });
  });
  app.setErrorHandler((error: Error & { statusCode?: number }, _request, reply) => {
    if (error instanceof ZodError) return reply.code(400).send({ error: error.issues.map(explain).join(" ") });
    return reply.code(error instanceof Refusal ? 400 : (error.statusCode ?? 500)).send({ error: error.message });
  });

  for (const name of await readdir(PAGE)) {
    app.get(name === "index.html" ? "/" : `/${name}`, async (_request, reply) =>
      reply.type(`${TYPES[extname(name)]}; charset=utf-8`).send(await readFile(new URL(name, PAGE))),
    );
  }
  app.get("/api/events", (_request, reply) => feed.add(reply.hijack().raw));
  command(app, "/api/daemon/kill", z.object({}), () => bridge.stop("SIGKILL"));
  command(app, "/api/daemon/start", z.object({}), () => bridge.start());
  for (const pane of panes) paneRoutes(app, pane, feed);

  const host = "127.0.0.1";
  return app.listen({ host, port }).catch((error) => {
    if (error.code !== "EADDRINUSE") throw error;
    return app.listen({ host, port: 0 });
  });
}

/** Another site may link to the page. It may not use the API, nor have its own name resolve to this server. */
function isAllowed({ hostname, method, headers, routeOptions }: FastifyRequest): boolean {
  if (!["127.0.0.1", "localhost"].includes(hostname)) return false;
  if (routeOptions.url === "/") return true;
  if (!["same-origin", "none", undefined].includes(headers["sec-fetch-site"])) return false;
  return headers.origin === `http://${headers.host}` || (method === "GET" && headers.origin === undefined);
}

const explain = ({ path, message }: z.core.$ZodIssue) => `${message} (${path.join(".") || "the request"}).`;

function command<Body>(app: FastifyInstance, path: string, schema: z.ZodType<Body>, act: (body: Body) => unknown) {
  app.post(path, async (request, reply) => {
    await act(schema.parse(request.body));
    return reply.code(204).send();
  });
}

function paneRoutes(app: FastifyInstance, pane: Pane, feed: Feed): void {
  const on = <Body>(action: string, schema: z.ZodType<Body>, act: (body: Body) => Promise<unknown>) =>
    command(app, `/api/${pane.name}/${action}`, schema, (body) => act(body).then(() => feed.refresh(pane)));
  const emoji = z.enum(REACTIONS);

  on("post", post, (body) => pane.post(body));
  on("edit", z.object({ id, markdown }), (body) => pane.edit(body.id, body.markdown));
  on("delete", z.object({ id }), (body) => pane.remove(body.id));
  on("react", z.object({ id, emoji }), (body) => pane.toggleReaction(body.id, body.emoji));
  on("pin", z.object({ id }), (body) => pane.togglePin(body.id));
  on("offline", z.object({ offline: z.boolean() }), (body) => pane.setOffline(body.offline));

  app.get<{ Params: { id: string } }>(`/api/${pane.name}/files/:id`, async ({ params }, reply) => {
    const { file } = await pane.message(params.id);
    if (!file) throw new Refusal("That message has no file.");
    if (isPicture(file)) reply.type(file.mimeType);
    else reply.type("application/octet-stream").header("content-disposition", "attachment");
    return pane.simulator.fileBytes(pane.room, params.id);
  });
}
