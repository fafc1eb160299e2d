import { randomUUID } from "node:crypto";
import { systemClock } from "../../src/lib/clock.ts";
import { createNetwork } from "../../src/lib/network/network.ts";

/** A host that keeps its state and its log in memory. */
export function testHost({ clock = systemClock, network = {}, values = new Map() } = {}) {
  const logged = [];
  const write = (level) => (fields, message) => void logged.push({ level, message, ...fields });
  const throttles = [];
  return {
    account: "test",
    clock,
    logged,
    values,
    throttles,
    log: { debug: write("debug"), info: write("info"), warn: write("warn"), error: write("error") },
    network: createNetwork(network, {}),
    throttled: (ms) => void throttles.push(ms),
    state: {
      get: async (key) => values.get(key),
      list: async (prefix) => new Map([...values].filter(([key]) => key.startsWith(prefix))),
      async set(changes) {
        for (const [key, value] of Object.entries(changes)) {
          if (value === null) values.delete(key);
          else values.set(key, JSON.parse(JSON.stringify(value)));
        }
      },
    },
  };
}

/** A sink that records what it is told. Set `commit` to delay or fail the commit. */
export function testSink(host, rooms, since = 0) {
  const sink = {
    linked: new Set(rooms),
    isReady: false,
    events: [],
    typings: [],
    gaps: [],
    moves: [],
    lost: [],
    titles: [],
    warnings: new Map(),
    commit: async (_events) => {},
    ready() {
      sink.isReady = true;
    },
    isLinked: (room) => sink.linked.has(room),
    mayDecrypt: (_room) => true,
    linkedSince: () => since,
    lastLinkedAt: () => sink.linkedSince(),
    async accept(events, state) {
      await sink.commit(events);
      sink.events.push(...JSON.parse(JSON.stringify(events)));
      if (state) await host.state.set(state);
    },
    roomOf: async (id) => sink.events.find((event) => event.id === id)?.room,
    typing: (room) => void sink.typings.push(room),
    suspectGap: (room) => void sink.gaps.push(room),
    ignored: [],
    ignore: (reason, room, id) => void sink.ignored.push({ reason, room, id }),
    async roomMoved(from, to, options) {
      sink.moves.push({ from, to, ...options });
      sink.linked.delete(from);
      sink.linked.add(to);
    },
    roomRenamed: (room, title) => void sink.titles.push({ room, title }),
    roomLost: (room, problem) => void sink.lost.push({ room, ...problem }),
    warn: (topic, problem) => void (problem ? sink.warnings.set(topic, problem) : sink.warnings.delete(topic)),
  };
  return sink;
}

export const testAction = (room, key = randomUUID()) => ({ room, key, signal: new AbortController().signal });
