import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { json } from "node:stream/consumers";
import { deserialize, serialize } from "node:v8";
import { registrationFile } from "../../adapters/matrix/appservice/registration.ts";
import { startFaultySynapse } from "../faults/faulty-synapse.ts";
import { SERVICE } from "../real/encryption-rig.ts";
import type { Transport } from "../simulators/matrix/client.ts";
import { PASSWORD } from "../simulators/matrix/people.ts";
import { startServer } from "../simulators/server.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { startProxy } from "../support/proxy.ts";
import { scratchFolder } from "../support/scratch.ts";
import { readPacked, writePacked } from "./packing.ts";

/** Stored rows name these, so they never change. Nothing listens there: the proxy leads to the real ports. */
const HOSTS = {
  trueconf: "127.0.0.9:8001",
  slack: "127.0.0.9:8002",
  matrix: "127.0.0.9:8003",
  receiver: "127.0.0.9:8004",
};
const urlOf = (name: keyof typeof HOSTS) => `http://${HOSTS[name]}`;

/** The platforms and an outgoing hook's receiver: new, or as they were saved in a fixture. */
export async function startPlatforms(fixture?: string) {
  const folder = scratchFolder();
  const registration = join(scratchFolder(), "registration.yaml");
  writeFileSync(registration, registrationFile({ username: "ghosts" }, { id: "chatspan", ...SERVICE }, null));
  if (fixture) {
    writeFileSync(join(folder, "homeserver.db"), readPacked(join(fixture, "synapse", "homeserver.db.br")));
    cpSync(join(fixture, "synapse", "media"), join(folder, "media"), { recursive: true });
  }
  const [trueconf, slack, matrix, receiver] = await Promise.all([
    startTrueconfSimulator(),
    startSlackSimulator(),
    startFaultySynapse({ folder, transport: returning, config: { app_service_config_files: [registration] } }),
    startReceiver(),
  ]);
  const annex = slack.addAccount();
  slack.contents.workspace.url = urlOf("slack");
  trueconf.contents.files.origin = urlOf("trueconf");
  const real = { trueconf: trueconf.url, slack: slack.url, matrix: matrix.account.url, receiver: receiver.url };
  const ports = new Map(Object.entries(HOSTS).map(([name, host]) => [host, Number(new URL(real[name]).port)]));
  const proxy = await startProxy({ portOf: (target) => ports.get(target) ?? 0 });
  if (fixture) {
    const saved = deserialize(readPacked(join(fixture, "simulators.br")));
    loadSlack(slack.contents, saved.slack);
    loadTrueconf(trueconf.contents, saved.trueconf);
    receiver.heard.push(...saved.heard);
  }

  return {
    trueconf,
    slack,
    matrix,
    receiver,
    proxyUrl: proxy.url,
    receiverUrl: urlOf("receiver"),
    /** For a new installation. `annex` is a second app in Slack's workspace. */
    accounts: {
      office: { ...trueconf.account, url: urlOf("trueconf"), settle_time: 0.05, pacing: false },
      team: { ...slack.account, api_url: `${urlOf("slack")}/api/` },
      annex: { ...annex, api_url: `${urlOf("slack")}/api/` },
      community: { platform: "matrix", url: urlOf("matrix"), username: "bridge", password: PASSWORD },
      ghosts: { platform: "matrix", url: urlOf("matrix"), username: "ghosts", appservice: SERVICE },
    },
    async save(to: string) {
      const saved = { slack: savedSlack(slack.contents), trueconf: savedTrueconf(trueconf.contents) };
      writePacked(join(to, "simulators.br"), serialize({ ...saved, heard: receiver.heard }));
      await matrix.kill();
      const database = new DatabaseSync(join(folder, "homeserver.db"));
      database.prepare("vacuum into ?").run(join(folder, "compact.db"));
      database.close();
      writePacked(join(to, "synapse", "homeserver.db.br"), readFileSync(join(folder, "compact.db")));
      const media = join("media", "local_content");
      if (existsSync(join(folder, media))) cpSync(join(folder, media), join(to, "synapse", media), { recursive: true });
    },
    close: () => Promise.all([proxy, trueconf, slack, matrix, receiver].map((part) => part.close())),
  };
}

export type Platforms = Awaited<ReturnType<typeof startPlatforms>>;

async function startReceiver() {
  const receiver = { heard: [], listens: true, turnedAway: 0 };
  const { url, close } = await startServer(
    {},
    {
      async request(request, response) {
        const event = await json(request);
        if (receiver.listens) receiver.heard.push(event);
        else receiver.turnedAway++;
        response.writeHead(receiver.listens ? 200 : 503).end();
      },
    },
  );
  return Object.assign(receiver, { url, close });
}

/** People whom Synapse knows already log in where they would register, and need no second invitation. */
const returning =
  (direct: Transport): Transport =>
  async (request) => {
    const response = await direct(request);
    if (response.status === 200) return response;
    if (response.body.includes("is already in the room")) return { ...response, status: 200 };
    if (!response.body.includes("M_USER_IN_USE")) return response;
    const { username: user, password } = JSON.parse(String(request.body));
    const login = { type: "m.login.password", identifier: { type: "m.id.user", user }, password };
    const url = request.url.replace("/register", "/login");
    return direct({ ...request, url, body: Buffer.from(JSON.stringify(login)) });
  };

function refill(map: Map<unknown, unknown>, entries: Map<unknown, unknown>): void {
  map.clear();
  for (const [key, value] of entries) map.set(key, value);
}

const nextSerial = (workspace) => Number(/\d{6}$/.exec(workspace.newId(""))![0]);

function savedSlack({ workspace, files }) {
  const { team, users, apps, channels } = workspace;
  return { team, users, apps, channels, files: files.all, serial: nextSerial(workspace) };
}

function loadSlack({ workspace, files }, saved): void {
  workspace.team = saved.team;
  refill(workspace.users, saved.users);
  refill(workspace.channels, saved.channels);
  refill(files.all, saved.files);
  for (const [index, app] of saved.apps.entries()) Object.assign(workspace.apps[index], app);
  while (nextSerial(workspace) < saved.serial);
}

function savedTrueconf({ chats: { users, byId, messages, files }, accounts: { bots, grants } }) {
  return { chats: { users, byId, messages, files }, bots, grants };
}

function loadTrueconf({ chats, accounts }, saved): void {
  for (const [name, entries] of Object.entries(saved.chats)) refill(chats[name], entries);
  accounts.bots.splice(0, Infinity, ...saved.bots);
  refill(accounts.grants, saved.grants);
}
