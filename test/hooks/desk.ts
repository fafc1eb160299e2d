import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { publicBase } from "../../src/config/public-base.ts";
import { hooksAndCommands } from "../../src/features/commands/commands.ts";
import { Hooks } from "../../src/features/hooks/hooks.ts";
import { hookRoutes } from "../../src/features/hooks/routes.ts";
import { createApp } from "../../src/http/server.ts";
import { setStage } from "../relay/stage.ts";
import { writeConfig } from "../support/daemon.ts";
import { until } from "../support/until.ts";

export const TOKEN = "incoming-token-0123456789";
export const WIDGET = "widget-token-0123456789";
export const SECRET = "a shared secret";

const HOOKS = { incoming: [{ name: "ci", token: TOKEN, secret: SECRET }], widgets: [{ name: "build", token: WIDGET }] };

/** The stage with hooks and their routes. Every name that an attachment has resolves to 127.0.0.1. */
export async function setDesk({ hooks = {}, settings = {}, ...options } = {}) {
  const clock = { ahead: 0, now: () => Date.now() + clock.ahead, monotonic: () => performance.now() + clock.ahead };
  const stage = await setStage({
    ...options,
    settings,
    bridge: { ...options.bridge, hooks: structuredClone({ ...HOOKS, ...hooks }) },
    features: (clock, config) => hooksAndCommands(clock, publicBase(config.http)),
  });

  async function serve(instance, hooks) {
    const app = createApp(instance.config.http);
    const resolve = async () => [{ address: "127.0.0.1", family: 4 }];
    hookRoutes(app, { instance, hooks, resolve, clock, log: stage.log });
    onTestFinished(() => {
      app.server.closeAllConnections();
      return app.close();
    });
    return app.listen({ host: "127.0.0.1", port: 0 });
  }

  const desk = {
    stage,
    /** The routes' own. */
    clock,
    url: "",
    async start() {
      const hooks = new Hooks();
      await stage.restart({ hooks });
      desk.url = await serve(stage.instance, hooks);
      return desk;
    },
    async reload(isDone) {
      stage.instance.reconfigure((await loadConfig(writeConfig(stage.config, stage.path), {})).config);
      await until(() => isDone(stage.applied(), stage.relay.setup) && stage.instance.troubles().length === 0);
    },
    /** Starts a second instance, which owns nothing, and returns its URL. */
    async standby() {
      const hooks = new Hooks();
      const instance = stage.instanceOf(stage.instance.config, hooks);
      const stop = new AbortController();
      const done = instance.run(stop.signal).finally(() => instance.close());
      onTestFinished(() => {
        stop.abort();
        return done;
      });
      await until(() => instance.troubles().length === 0);
      return serve(instance, hooks);
    },
    /** An object is sent as JSON. */
    async send(path, body?, { method = "POST", headers = {}, url = desk.url } = {}) {
      const isJson = body?.constructor === Object || Array.isArray(body);
      const response = await fetch(url + path, { method, headers, body: isJson ? JSON.stringify(body) : body });
      const text = await response.text();
      return {
        status: response.status,
        headers: response.headers,
        body: text.startsWith("{") ? JSON.parse(text) : text,
      };
    },
    post: (body, options?) => desk.send(`/hook/${TOKEN}`, body, options),
    everywhere: (wanted) => Promise.all(stage.sides.map((side) => side.copy(wanted))),
    /** Resolves once all that was accepted has been dealt with. */
    settled: () => until(async () => (await stage.sql`select from mail`).length + (await stage.queued()) === 0),
    /** All that the database holds, as text. */
    async dump() {
      const tables = await stage.sql`select tablename from pg_tables where schemaname = 'public'`;
      return JSON.stringify(await Promise.all(tables.map(({ tablename }) => stage.sql`table ${stage.sql(tablename)}`)));
    },
  };
  return desk;
}

export const openDesk = async (options?) => (await setDesk(options)).start();

/** A web server on loopback that notes its requests. */
export async function listener(answer = (_request, response) => response.end()) {
  const requests = [];
  const server = createServer(async (request, response) => {
    const heard = { url: request.url, headers: request.headers, body: String(await buffer(request)) };
    requests.push(heard);
    answer(heard, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  const { port } = server.address();
  return { requests, port, url: `http://127.0.0.1:${port}` };
}

/** The signature of a body, given as text or as the object that is sent. */
export function signed(body) {
  const text = typeof body === "string" ? body : JSON.stringify(body);
  return `sha256=${createHmac("sha256", SECRET).update(text).digest("hex")}`;
}

/** A request as a proxy passes it on, from a client that claims to be a proxy too. */
export const from = (client) => ({ headers: { "x-forwarded-for": `198.51.100.9, ${client}` } });

export const PNG = Buffer.from("89504e470d0a1a0a0000000d49484452", "hex");
