import { onTestFinished } from "vitest";
import { createSlackAdapter } from "../../adapters/slack/adapter.ts";
import { slackManifest } from "../../adapters/slack/manifest.ts";
import { slackSettings } from "../../adapters/slack/settings.ts";
import { writeText } from "../../src/format/text.ts";
import { plain } from "../../src/format/tree.ts";
import { systemClock } from "../../src/lib/clock.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { testAction, testHost, testSink } from "./adapter-harness.ts";
import { until } from "./until.ts";

const manifest = slackManifest();

export const signal = new AbortController().signal;
export const atTop = { writtenAt: 0 };
export const inThread = (root, broadcast = false) => ({ writtenAt: 0, thread: { root, latest: root, broadcast } });
export const boris = { label: "Boris", name: "Boris", id: "@boris:example.org", realm: "matrix" };
export const said = (words, author = boris) => ({ kind: "text", body: plain(words), author });
export const doubt = () => ({ since: Date.now(), claimed: async () => new Set() });
export const scopesBut = (...missing) => manifest.oauth_config.scopes.bot.filter((it) => !missing.includes(it));
export const textsOf = (events) => events.filter((it) => it.body).map((it) => writeText(it.body));

/**
 * A connected adapter, a simulator on which the app has just what the manifest asks for, a room and a person.
 * All of it ends with the test.
 */
export async function slackFixture({
  settings,
  timing,
  clock = systemClock,
  network,
  connects = true,
  ...options
} = {}) {
  const slack = await startSlackSimulator({
    scopes: scopesBut(),
    events: manifest.settings.event_subscriptions.bot_events,
    rateClock: clock.now,
    ackMs: 60_000,
    ...options,
  });
  const host = testHost({ clock, network });
  const adapter = createSlackAdapter(slackSettings.parse({ ...slack.account, ...settings?.(slack.account) }), host, {
    liveNamesMs: 60_000,
    ...timing,
  });
  onTestFinished(async () => {
    await adapter.disconnect();
    await host.network.close();
    await slack.close();
  });
  const room = await slack.createRoom("general");
  const ana = await slack.addPerson("Ana");
  const sink = testSink(host, [room]);
  const identity = connects ? await adapter.connect(signal) : undefined;

  const requests = [];
  /** Decides on the bot's requests, which are recorded all the same. */
  const intercept = (decide = (_request) => undefined) =>
    slack.intercept((request) => {
      requests.push(request);
      return decide(request);
    });
  intercept();

  return {
    slack,
    host,
    adapter,
    room,
    ana,
    sink,
    identity,
    intercept,
    requests,
    count: (method) => requests.filter((it) => it.method === method).length,
    action: () => testAction(room),
    say: (text, more = {}) => slack.post(room, ana, { text, ...more }),
    shown: () => slack.messages(room),

    /** Gives the next request of this method the fault. */
    failOnce(method, fault) {
      const faults = [fault];
      intercept((request) => (request.method === method ? faults.shift() : undefined));
    },

    /** `ended` resolves to the failure that ended the listening, if any. */
    async listen() {
      const stop = new AbortController();
      sink.isReady = false;
      const ended = adapter.listen(sink, stop.signal).catch((error) => error);
      await until(() => sink.isReady);
      return { ended, stop: () => stop.abort() };
    },

    /** Everything handed in, once every event so far has been acknowledged. */
    async heard() {
      await until(() => slack.unacknowledged() === 0);
      return sink.events;
    },
  };
}
