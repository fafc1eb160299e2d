import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { connect, createServer as createTcpServer } from "node:net";
import { join } from "node:path";
import { expect } from "vitest";
import { path } from "../simulators/matrix/client.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { chatspan, QUICK, startDaemon, writeConfig } from "../support/daemon.ts";
import { scratchFolder } from "../support/scratch.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { startSynapse } from "./synapse.ts";

export const TOKENS = { as_token: "as-3f9c1d7e5b2a48c6", hs_token: "hs-8a1e6c4f2d9b7035" };

export const PNG = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==",
  "base64",
);

async function listening(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

/** A fixed address in front of whichever port `target` names at the time. A muted request is made, but gets no answer. */
async function frontDoor(target: () => string | undefined, decide: (request: string) => "pass" | "mute" | "cut") {
  const sockets = new Set();
  const server = createTcpServer((client) => {
    const url = target();
    if (!url) return client.destroy();
    const upstream = connect(Number(new URL(url).port), "127.0.0.1");
    let fate = "pass";
    client.on("data", (bytes) => {
      const line = /^[A-Z]+ \/\S*/.exec(bytes.toString("latin1"))?.[0];
      if (line) fate = decide(line);
      if (fate === "cut") client.destroy();
      else upstream.write(bytes);
    });
    upstream.on("data", (bytes) => fate === "pass" && client.write(bytes));
    for (const [one, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(one);
      one.on("error", () => {}).on("close", () => other.destroy());
    }
  });
  const close = () => {
    for (const socket of sockets) socket.destroy();
    server.close();
  };
  return { url: await listening(server), close };
}

/** Synapse with the registration that the command prints, a Slack workspace, and a daemon between them. */
export async function startRig() {
  let daemon;
  let daemonUrl;
  let synapse;
  const pushes: string[] = [];
  const requests: string[] = [];
  const wire = { answers: (_request: string) => true, isReachable: true };
  const outside = await frontDoor(
    () => daemonUrl,
    (line) => {
      pushes.push(line);
      return wire.isReachable ? "pass" : "cut";
    },
  );
  const homeserver = await frontDoor(
    () => synapse.url,
    (line) => {
      requests.push(line);
      return wire.answers(line) ? "pass" : "mute";
    },
  );
  const fetched: string[] = [];
  const site = createServer(({ url }, response) => {
    fetched.push(url!);
    response.setHeader("content-type", "image/png").end(url!.endsWith(".png") ? PNG : "<svg/>");
  });
  const siteUrl = await listening(site);
  const slack = await startSlackSimulator();

  const file = join(scratchFolder(), "chatspan.yaml");
  const configure = (account, bridges = {}, more = {}, to = file) =>
    writeConfig(
      {
        ...QUICK,
        http: { ...QUICK.http, public_url: outside.url },
        webhooks: { allow_addresses: ["127.0.0.1"] },
        accounts: { team: slack.account, community: { platform: "matrix", url: homeserver.url, ...account } },
        bridges,
        ...more,
      },
      to,
    );
  configure({ username: "bridge", appservice: TOKENS });
  const printed = await chatspan(["registration", "community", "-c", file]);
  expect(printed).toMatchObject({ code: 0, stderr: "" });
  const registration = join(scratchFolder(), "registration.yaml");
  await writeFile(registration, printed.stdout);
  synapse = await startSynapse({ config: { app_service_config_files: [registration] } });

  async function stop(signal = "SIGTERM") {
    daemonUrl = undefined;
    await daemon?.stop(signal);
  }

  /** A Slack channel with Ben in it, and a Matrix room with Chloé. */
  async function pair(title: string) {
    const team = await openSide(slack, "team", "Ben", title);
    const community = await openSide(synapse, "community", "Chloé", title);
    const events = () =>
      synapse.owner.call("GET", path`/rooms/${community.room}/messages?dir=f&limit=1000`).then((page) => page.chunk);
    const find = (test) =>
      until(async () => (await events()).find(test), String(test)).catch((error) => {
        throw new Error(`${error.message}\n${daemon.lines.slice(-15).join("\n")}`);
      });
    return {
      team,
      community,
      bridge: { rooms: [team.link, community.link] },
      events,
      find,
      said: (body) => find((event) => event.content.body === body),
      editTo: (body) => find((event) => event.content["m.new_content"]?.body === body),
      /** Waits for the event to be redacted, and tells by whom. */
      redactor: async ({ event_id }) =>
        (await find((event) => event.event_id === event_id && event.unsigned.redacted_because)).unsigned
          .redacted_because.sender,
      member: (user) => synapse.owner.state(community.room, "m.room.member", user),
    };
  }

  return {
    slack,
    synapse,
    publicUrl: outside.url,
    siteUrl,
    fetched,
    pushes,
    requests,
    wire,
    file,
    configure,
    pair,
    stop,
    daemon: () => daemon,
    async iconOf(channel, ts) {
      const headers = { authorization: `Bearer ${slack.account.bot_token}` };
      const body = new URLSearchParams({ channel });
      const answer = await fetch(`${slack.account.api_url}conversations.history`, { method: "POST", headers, body });
      return (await answer.json()).messages.find((message) => message.ts === ts).icons.image_48;
    },
    async start() {
      daemon = await startDaemon(file);
      daemonUrl = await daemon.url();
      await daemon.ready();
    },
    async close() {
      await stop();
      for (const server of [outside, homeserver, site]) server.close();
      await Promise.all([slack.close(), synapse.close()]);
    },
  };
}
