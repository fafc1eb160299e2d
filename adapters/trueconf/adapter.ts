import type { Adapter, Shortcoming } from "../../src/envelope/adapter.ts";
import type { Host } from "../../src/envelope/host.ts";
import { Client } from "./client.ts";
import { isMessage, postOf } from "./events.ts";
import { ChatFiles } from "./files.ts";
import { ChatHistory, readMessage } from "./history.ts";
import { Inbound } from "./inbound.ts";
import { expiryProblem, warnOfExpiry } from "./login.ts";
import { trueconfMembers } from "./members.ts";
import { Outbound } from "./outbound.ts";
import { People } from "./people.ts";
import { Rooms } from "./rooms.ts";
import type { TrueconfSettings } from "./settings.ts";
import { fits } from "./text.ts";
import { TUNING, type Tuning } from "./tuning.ts";

export function createTrueconfAdapter(settings: TrueconfSettings, host: Host, tuning: Partial<Tuning> = {}): Adapter {
  const client = new Client(settings, host, { ...TUNING, ...tuning });
  const people = new People(client);
  const rooms = new Rooms(client);
  const history = new ChatHistory(client, people);
  const outbound = new Outbound(client, rooms, history, settings.settle_time * 1000);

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
        history.reportTo(sink);
        warnOfExpiry(settings, sink, host.clock, stopped);
        await new Inbound(client, people, sink, stopped).run();
      }
      if (!signal.aborted) throw ended.reason;
    },

    findRoom: (reference, signal) => rooms.find(reference, signal),
    openRoom: (room, use, signal) => rooms.openOrTrust(room, use, signal),
    listRooms: (signal) => rooms.list(signal),
    async diagnose(signal) {
      const { version } = await client.describeServer(signal);
      return [expiryProblem(settings, host.clock.now()), versionLimit(version)].filter((it) => it !== undefined);
    },

    fits,
    send: (part, placement, action) => outbound.send(part, placement, action),
    findSent: (part, _placement, doubt, action) => outbound.findSent(part, doubt, action),
    edit: (target, part, action) => outbound.edit(target, part, action),
    remove: (target, action) => outbound.remove(target, action),
    async fetchPost(room, id, signal) {
      const envelope = await readMessage(client, room, id, signal);
      if (!envelope || !isMessage(envelope)) return undefined;
      return postOf(envelope, room, people);
    },

    history,
    files: new ChatFiles(client),
    people: trueconfMembers(client, rooms),
    footers: { set: (target, footer, action) => outbound.setFooter(target, footer, action) },
    showTyping: (room, signal) => outbound.showTyping(room, signal),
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
