import { z } from "zod";
import type { Adapter } from "../../src/envelope/adapter.ts";
import type { Problem } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import { Api } from "./api.ts";
import { Echoes } from "./echoes.ts";
import { listen } from "./listener.ts";
import { Media } from "./media.ts";
import { Outbound } from "./outbound.ts";
import { matrixPeople } from "./people.ts";
import { Reader } from "./reader.ts";
import { listRooms } from "./room-list.ts";
import { Rooms } from "./rooms.ts";
import { Sender } from "./sender.ts";
import { Session } from "./session.ts";
import type { MatrixSettings } from "./settings.ts";
import { Timeline } from "./timeline.ts";
import { TIMING, type Timing } from "./timing.ts";
import { fits } from "./write-content.ts";

export function createMatrixAdapter(settings: MatrixSettings, host: Host, overrides: Partial<Timing> = {}): Adapter {
  const timing = { ...TIMING, ...overrides };
  const api = new Api(settings.url, host.network, timing.request);
  const session = new Session(api, settings, host, timing.loginPause);
  const rooms = new Rooms(api, session);
  const timeline = new Timeline(api, host.log);
  const echoes = new Echoes(host.clock, timing.echoTrust);
  const sender = new Sender(api, rooms, echoes);
  const reader = new Reader({ session, rooms, timeline, log: host.log, lookUpMs: timing.lookUps });
  const outbound = new Outbound({ session, rooms, timeline, sender });
  const pollMs = Math.ceil(settings.sync_timeout * 1000);

  return {
    abilities: { authorship: "prefix", replies: true, threads: true, locations: true, actions: true },

    connect: (signal) => session.open(signal),
    listen: (inbox, signal) =>
      listen({ host, api, session, rooms, timeline, reader, echoes, timing, pollMs }, inbox, signal),
    disconnect: async () => api.abortAll(),

    findRoom: (reference, signal) => rooms.find(reference, signal),
    openRoom: (room, use, signal) => rooms.open(room, use, signal),
    listRooms: (signal) => listRooms(api, signal),
    diagnose: (signal) => diagnose(api, signal),

    fits,
    send: (part, placement, action) => outbound.send(part, placement, action),
    findSent: (_part, _placement, doubt, action) => outbound.findSent(doubt, action),
    edit: (target, part, action) => outbound.edit(target, part, action),
    remove: (target, action) => outbound.remove(target, action),
    fetchPost: (room, id, signal) => reader.fetchPost(room, id, signal),
    pin: (target, pinned, action) => outbound.pin(target, pinned, action),
    reactions: {
      add: (target, emoji, action) => outbound.react(target, emoji, action),
      remove: (target, emoji, id, action) => outbound.unreact(target, emoji, id, action),
    },
    people: matrixPeople(api, timeline),
    files: new Media(api, sender, host.network.dispatcher, timing.stall),
  };
}

const versionsSchema = z.object({ versions: z.array(z.string()) });

async function diagnose(api: Api, signal: AbortSignal): Promise<Problem[]> {
  const { versions } = await api.get("/versions", versionsSchema, { signal });
  if (versions.some((version) => Number(/^v1\.(\d+)$/.exec(version)?.[1]) >= 11)) return [];
  return [
    {
      reason: `${api.peer} is older than Matrix 1.11, so its files may not be fetched`,
      cure: "Upgrade the homeserver.",
    },
  ];
}
