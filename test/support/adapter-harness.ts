import { randomUUID } from "node:crypto";
import { systemClock } from "../../src/envelope/clock.ts";
import { createNetwork } from "../../src/network/network.ts";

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

/** An inbox that records what it is told. Set `commit` to delay or fail the commit. */
export function testInbox(host, rooms, since = 0) {
  const inbox = {
    linked: new Set(rooms),
    isReady: false,
    events: [],
    typings: [],
    gaps: [],
    moves: [],
    lost: [],
    warnings: new Map(),
    commit: async (_events) => {},
    ready() {
      inbox.isReady = true;
    },
    isLinked: (room) => inbox.linked.has(room),
    mayDecrypt: (_room) => true,
    linkedSince: () => since,
    lastLinkedAt: () => inbox.linkedSince(),
    async accept(events, state) {
      await inbox.commit(events);
      inbox.events.push(...JSON.parse(JSON.stringify(events)));
      if (state) await host.state.set(state);
    },
    roomOf: async (id) => inbox.events.find((event) => event.id === id)?.room,
    typing: (room) => void inbox.typings.push(room),
    suspectGap: (room) => void inbox.gaps.push(room),
    ignored: [],
    ignore: (reason, room, id) => void inbox.ignored.push({ reason, room, id }),
    async roomMoved(from, to, options) {
      inbox.moves.push({ from, to, ...options });
      inbox.linked.delete(from);
      inbox.linked.add(to);
    },
    roomLost: (room, problem) => void inbox.lost.push({ room, ...problem }),
    warn: (topic, problem) => void (problem ? inbox.warnings.set(topic, problem) : inbox.warnings.delete(topic)),
  };
  return inbox;
}

export const testAction = (room, key = randomUUID()) => ({ room, key, signal: new AbortController().signal });
