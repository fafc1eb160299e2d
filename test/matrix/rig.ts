import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { createMatrixAdapter } from "../../adapters/matrix/adapter.ts";
import { matrixSettings } from "../../adapters/matrix/settings.ts";
import { writeText } from "../../src/format/text.ts";
import { plain } from "../../src/format/tree.ts";
import { testAction, testHost, testSink } from "../support/adapter-harness.ts";
import { scratchFolder } from "../support/scratch.ts";
import { until } from "../support/until.ts";

export const signal = new AbortController().signal;
export const BORIS = { label: "Boris", name: "Boris", id: "U1", realm: "slack:T1" };
export const textPart = (text, more = {}) => ({ kind: "text", body: plain(text), author: BORIS, ...more });
export const use = (reference, more = {}) => ({ reference, writes: true, encrypted: false, dryRun: false, ...more });
export const related = (rel_type, event_id, more = {}) => ({ "m.relates_to": { rel_type, event_id, ...more } });

/** The error with which a promise rejects. */
export const failure = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`Expected a failure, but got ${JSON.stringify(value)}`)),
    (error) => error,
  );

/** An adapter that is not yet connected, and goes with the test. */
export function adapterFor(account, { timing = {}, ...hostOptions } = {}) {
  const host = testHost(hostOptions);
  const adapter = createMatrixAdapter(matrixSettings.parse(account), host, {
    linkCheck: 5,
    catchUpRetry: 1,
    ...timing,
  });
  onTestFinished(async () => {
    await adapter.disconnect();
    await host.network.close();
  });
  return { adapter, host };
}

/** One run of the daemon, as far as an adapter sees it. Runs that share `values` are restarts of each other. */
export async function run(world, rooms, { since = 0, account = {}, ...options } = {}) {
  const { adapter, host } = adapterFor({ ...world.account, ...account }, options);
  const sink = testSink(host, rooms, since);
  const stopper = new AbortController();
  const ofKind = (kind) => sink.events.filter((event) => event.kind === kind);
  const texts = () => [...new Map(ofKind("post").map((post) => [post.id, writeText(post.body)])).values()];
  await adapter.connect(signal);

  const self = {
    adapter,
    host,
    sink,
    ofKind,
    /** The posts handed in, each once, as the relay would keep them. */
    texts,
    /** Resolves, when listening ends, to its error if it had one. */
    ended: Promise.resolve(undefined),
    open: (room, more = {}) => adapter.openRoom(room, use(room, more), signal),
    heard: (text) => until(() => texts().includes(text), `the post "${text}"`),
    /** Waits until the room's events come by the sync itself. */
    inStep: (room) => until(() => host.values.get(`${world.bot.id} read ${room}`) === "in step", "the catch-up"),
    async listen() {
      sink.isReady = false;
      self.ended = adapter.listen(sink, stopper.signal).catch((error) => error);
      await until(() => sink.isReady, "the first sync");
    },
    async stop() {
      stopper.abort();
      return self.ended;
    },
  };
  onTestFinished(self.stop);
  return self;
}

/** A new room with Ana in it, opened by an adapter that is listening unless told otherwise. */
export async function scene(world, { listen = true, room: roomOptions = {}, ...options } = {}) {
  const [room, ana] = await Promise.all([world.createRoom("General", roomOptions), world.addPerson("Ana")]);
  const client = await world.member(room, ana);
  const since = (await world.events(room)).at(-1).origin_server_ts + 1;
  const values = new Map();
  const restart = async () => {
    const next = await run(world, [room], { since, values, ...options });
    await next.open(room);
    return next;
  };
  const first = await restart();
  if (listen) await first.listen().then(() => first.inStep(room));

  let flushes = 0;
  const say = (text, draft = {}) => world.post(room, ana, { text, ...draft });
  return Object.assign(first, {
    room,
    ana,
    /** Ana's client. */
    client,
    since,
    restart,
    say,
    /** Sends any content as Ana's message. */
    message: (content) => client.send(room, "m.room.message", { msgtype: "m.text", body: "x", ...content }),
    send: (part, placement = {}, action = testAction(room)) =>
      first.adapter.send(part, { writtenAt: 0, ...placement }, action),
    /** Everything that has been handed in since the last call, once all that was said so far has come. */
    async news(listener = first) {
      const id = await say(`flush ${++flushes}`);
      await until(() => listener.sink.events.some((event) => event.id === id), "the last post");
      return listener.sink.events.splice(0).filter((event) => event.id !== id);
    },
    eventOf: async (id) => (await world.events(room)).find((event) => event.event_id === id),
  });
}

/** A time after everything that has happened in the room, and no later than whatever happens next. */
export async function timeNow(world, room) {
  const time = (await world.events(room)).at(-1).origin_server_ts + 1;
  await until(() => Date.now() >= time);
  return time;
}

export const numbered = (count) => Array.from({ length: count }, (_, index) => `m${index}`);

export async function spooled(name, mimeType, bytes) {
  const path = join(scratchFolder(), "spool");
  await writeFile(path, bytes);
  return { path, name, mimeType, size: bytes.length };
}
