import { openDatabase } from "../../src/store/open.ts";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { QUICK, startDaemon, writeConfig } from "../support/daemon.ts";
import { freshDatabase } from "../support/postgres.ts";
import { openSide } from "../support/side.ts";

export const TOKEN = "the-admin-token-of-this-test";

/** Three simulators with a bridge called general, and a database. Change `config`, then `start` daemons on it. */
export async function openSite() {
  const [database, ...worlds] = await Promise.all([
    freshDatabase(),
    startTrueconfSimulator(),
    startSlackSimulator(),
    startMatrixSimulator(),
  ]);
  const trueconf = await openSide(worlds[0], "office", "Ana");
  const slack = await openSide(worlds[1], "team", "Ben");
  const matrix = await openSide(worlds[2], "community", "Chloé");
  const { sql, close } = await openDatabase({ database: database.url, data_dir: "" }, "command");
  const config = {
    ...QUICK,
    http: { ...QUICK.http, admin_token: TOKEN },
    database: database.url,
    accounts: { office: worlds[0].account, team: worlds[1].account, community: worlds[2].account },
    bridges: { general: { rooms: [trueconf.link, slack.link, matrix.link] } },
  };
  const daemons = [];
  return {
    trueconf,
    slack,
    matrix,
    sql,
    config,
    /** `settings` goes on top of the configuration. */
    async start(settings = {}) {
      const path = writeConfig({ ...config, ...settings });
      const daemon = await startDaemon(path);
      daemons.push(daemon);
      const url = await (await daemon.ready()).url();
      const request = (route, { body, headers, ...init } = {}) =>
        fetch(`${url}/${route}`, {
          redirect: "manual",
          ...init,
          ...(body && { method: "POST", body: JSON.stringify(body) }),
          headers: { ...(body && { "content-type": "application/json" }), ...headers },
        });
      const asAdmin = (route, body?) =>
        request(`api/${route}`, { body, headers: { authorization: `Bearer ${TOKEN}` } });
      const api = async (route, body?) => (await asAdmin(route, body)).json();
      return { ...daemon, path, url, request, asAdmin, api };
    },
    async close() {
      await Promise.all(daemons.map((daemon) => daemon.stop()));
      await Promise.all([...worlds.map((world) => world.close()), close()]);
      await database.drop();
    },
  };
}

/** Has the platform refuse every message with this text, until the returned function is called. */
export function refuse(side, text) {
  side.world.intercept((request) =>
    request.operation === "send" && request.text?.includes(text) ? { kind: "refuse" } : undefined,
  );
  return () => side.world.intercept(undefined);
}

export const fileOf = (name, size) => ({
  text: "",
  file: { name, mimeType: "application/octet-stream", bytes: Buffer.alloc(size, 1) },
});
