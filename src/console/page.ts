import { hash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { FastifyInstance } from "fastify";

/** The build puts these beside the bundle. */
const FILES = [
  ["/", "console.html", "text/html; charset=utf-8"],
  ["/assets/console.js", "console.js", "text/javascript; charset=utf-8"],
  ["/assets/console.css", "console.css", "text/css; charset=utf-8"],
  ["/assets/console.svg", "console.svg", "image/svg+xml"],
] as const;

/** The page holds no data, so anyone may have it. */
export function pageRoutes(app: FastifyInstance): void {
  for (const [path, name, type] of FILES) {
    app.get(path, async (request, reply) => {
      const content = await readFile(join(import.meta.dirname, name));
      const etag = `"${hash("sha1", content, "base64url")}"`;
      reply.headers({ etag, "cache-control": "no-cache" });
      return request.headers["if-none-match"] === etag ? reply.code(304).send() : reply.type(type).send(content);
    });
  }
}
