import { onTestFinished } from "vitest";
import { createTrueconfAdapter } from "../../adapters/trueconf/adapter.ts";
import { trueconfSettings } from "../../adapters/trueconf/settings.ts";
import { writeText } from "../../src/format/text.ts";
import { plain } from "../../src/format/tree.ts";
import { CONTRARY_QUIRKS } from "../simulators/trueconf/quirks.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { testAction, testHost, testSink } from "./adapter-harness.ts";
import { until } from "./until.ts";

export const signal = new AbortController().signal;

/** For `describe.each`: every quirk one way, then the other, then the first release. */
export const SERVERS = [
  ["a likely server", {}],
  ["a contrary server", { quirks: CONTRARY_QUIRKS }],
  ["a 5.5.0 server", { version: "5.5.0", quirks: { echo: "after", deletedAnchor: "works", lineBreak: "<br />" } }],
];

export const by = (label) => ({ label, name: label, id: "U1", realm: "elsewhere" });
export const textPart = (words, more = {}) => ({ kind: "text", author: by("Bo"), body: plain(words), ...more });

/** The adapter beside a simulator that has one person and one linked room. All of it ends with the test. */
export async function trueconfRig({ account = () => ({}), tuning = {}, host: hostOptions = {}, ...options } = {}) {
  const server = await startTrueconfSimulator(options);
  const host = testHost(hostOptions);
  const settings = trueconfSettings.parse({ ...server.account, settle_time: 0, ...account(server) });
  // A loaded machine must not make a name late.
  const adapter = createTrueconfAdapter(settings, host, { name: 60_000, lookUpPause: 1, ...tuning });
  const room = await server.createRoom("Ops");
  const sink = testSink(host, [room]);
  const requests = [];
  let decide;
  server.intercept((request) => {
    requests.push(request);
    return decide?.(request);
  });
  onTestFinished(async () => {
    await adapter.disconnect();
    await host.network.close();
    await server.close();
  });

  return {
    server,
    host,
    adapter,
    room,
    sink,
    ana: await server.addPerson("Ana Lind"),
    /** How often the bot has called this method. */
    calls: (method) => requests.filter((request) => request.method === method).length,
    requests,
    /** Meets the next requests of this method or operation with a fault. */
    fault(name, fault, times = 1) {
      let left = times;
      decide = ({ method, operation }) => ([method, operation].includes(name) && left-- > 0 ? fault : undefined);
    },
    connect: () => adapter.connect(signal),
    /** `ended` resolves with the error, if any, that ends the listening. */
    listen(stop = signal) {
      return { ended: adapter.listen(sink, stop).catch((error) => error) };
    },
    /** Waits until so many events are in and everything is acknowledged. */
    async heard(count) {
      await until(() => sink.events.length >= count && server.unacknowledged() === 0, `${count} events`);
      return sink.events;
    },
    send: (part, placement = {}, action = testAction(room)) =>
      adapter.send(part, { writtenAt: 0, ...placement }, action),
  };
}

export async function connectedRig(options) {
  const rig = await trueconfRig(options);
  await rig.connect();
  return rig;
}

export async function listeningRig(options) {
  const rig = await connectedRig(options);
  return { ...rig, ...rig.listen() };
}

export const words = (events) => events.map((event) => (event.body ? writeText(event.body) : event.kind));

export async function history({ adapter, room }, since = 0) {
  return (await Array.fromAsync(adapter.history.read(room, { since, threads: [] }, signal))).flat();
}

export async function postMany({ server, room, ana }, count) {
  const ids = [];
  for (let index = 0; index < count; index++) ids.push(await server.post(room, ana, { text: `${index}` }));
  return ids;
}

/** A clock that moves only when told to. */
export function manualClock(start = Date.now()) {
  let now = start;
  const sleepers = new Set();
  return {
    now: () => now,
    monotonic: () => now - start,
    sleepers,
    sleep: (ms, stop) =>
      new Promise((wake, reject) => {
        const sleeper = { until: now + ms, wake };
        sleepers.add(sleeper);
        stop?.addEventListener("abort", () => sleepers.delete(sleeper) && reject(stop.reason));
      }),
    advance(ms) {
      now += ms;
      for (const sleeper of sleepers) if (sleeper.until <= now && sleepers.delete(sleeper)) sleeper.wake();
    },
  };
}
