import type { Adapter, Shortcoming } from "../../src/envelope/adapter.ts";
import type { EventSink, Host } from "../../src/envelope/host.ts";
import { Client, type Tuning } from "./client.ts";
import { isMessage, postOf } from "./events.ts";
import { createFiles } from "./files.ts";
import { createHistory, readMessage } from "./history.ts";
import { listen } from "./inbound.ts";
import { expiryProblem, warnOfExpiry } from "./login.ts";
import { createOutbound } from "./outbound.ts";
import { authorFinder, createPeople } from "./people.ts";
import { listRooms, openRoom, roomFinder } from "./rooms.ts";
import type { TrueconfSettings } from "./settings.ts";
import { fits } from "./text.ts";

export function createTrueconfAdapter(settings: TrueconfSettings, host: Host, tuning: Partial<Tuning> = {}): Adapter {
  const client = new Client(settings, host, tuning);
  const authorOf = authorFinder(client);
  let latestSink: EventSink | undefined;

  return {
    abilities: { authorship: "prefix", replies: true, threads: false, locations: false, actions: false },

    connect: (signal) => client.connect(signal),
    clockSkew: () => client.serverClock.skew(),
    readClock: () => client.readClock(0),
    disconnect: () => client.disconnect(),
    pausesLogins: () => client.logins.isPaused,
    async listen(sink, signal) {
      const { ended } = client.session.socket;
      const stopped = AbortSignal.any([signal, ended]);
      if (!stopped.aborted) {
        latestSink = sink;
        warnOfExpiry(settings, sink, host.clock, stopped);
        await listen(client, authorOf, sink, stopped);
      }
      if (!signal.aborted) throw ended.reason;
    },

    findRoom: roomFinder(client),
    openRoom: (room, use, signal) => openRoom(client, room, use, signal),
    listRooms: (signal) => listRooms(client, signal),
    async diagnose(signal) {
      const { version } = await client.describeServer(signal);
      return [expiryProblem(settings, host.clock.now()), versionLimit(version)].filter((it) => it !== undefined);
    },

    fits,
    ...createOutbound(client, settings.settle_time * 1000),
    async fetchPost(room, id, signal) {
      const envelope = await readMessage(client, room, id, signal);
      return envelope && isMessage(envelope) ? postOf(envelope, room, authorOf) : undefined;
    },

    history: createHistory(client, authorOf, (topic, problem) => latestSink?.warn(topic, problem)),
    files: createFiles(client),
    people: createPeople(client),
  };
}

function versionLimit(version: string | undefined): Shortcoming | undefined {
  const [release] = /^5\.5\.[0-2]\b/.exec(version ?? "") ?? [];
  if (release === undefined) return undefined;
  return {
    reason: `on TrueConf Server ${release}, mentions notify nobody`,
    cure: "Update it to 5.5.3 or later.",
    tolerable: true,
  };
}
