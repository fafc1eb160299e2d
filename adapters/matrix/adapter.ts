import { z } from "zod";
import type { Adapter } from "../../src/envelope/adapter.ts";
import type { Problem } from "../../src/envelope/failure.ts";
import type { EventSink, Host } from "../../src/envelope/host.ts";
import { Api } from "./api.ts";
import { createGhosts } from "./appservice/ghosts.ts";
import { servicePushes } from "./appservice/pushes.ts";
import { createService } from "./appservice/service.ts";
import { createAvatars } from "./avatars.ts";
import { Encryption } from "./crypto/encryption.ts";
import { createLateKeys } from "./crypto/late-keys.ts";
import { Echoes } from "./echoes.ts";
import { ofTheAccount } from "./errors.ts";
import { listen } from "./listener.ts";
import { createMedia } from "./media.ts";
import { createOutbound } from "./outbound.ts";
import { matrixPeople } from "./people.ts";
import { createReader } from "./reader.ts";
import { createRooms, listRooms } from "./rooms.ts";
import { createSender } from "./sender.ts";
import { Session } from "./session.ts";
import { type MatrixSettings, TIMING, type Timing } from "./settings.ts";
import { SyncLoop } from "./sync-loop.ts";
import { createTimeline } from "./timeline.ts";

export function createMatrixAdapter(settings: MatrixSettings, host: Host, overrides: Partial<Timing> = {}): Adapter {
  /** Of the latest `listen`. */
  let sink: EventSink | undefined;
  const timing = { ...TIMING, ...overrides };
  const api = new Api(settings.url, host.network, timing.request);
  const service = settings.appservice && createService(settings.url, settings.appservice, host, timing.request);
  const session = new Session(api, settings, host, timing.loginPauses, service);
  const encryption = new Encryption({ api, host, session, settings });
  const lateKeys = createLateKeys(host, session, encryption, timing);
  const rooms = createRooms(api, session, encryption);
  const timeline = createTimeline(api, host.log, timing.pages, (topic, problem) => sink?.warn(topic, problem));
  const echoes = new Echoes(host.clock, timing.echoTrust);
  const syncLoop = new SyncLoop();
  const sender = createSender(api, rooms, echoes, encryption, service && createGhosts(service, session, api, host));
  const files = createMedia(api, sender, host.network.dispatcher, timing.stall);
  const avatars = createAvatars(host, session, files, api.url);
  const parts = { host, api, session, rooms, timeline, encryption, lateKeys, timing };
  const reader = createReader({ ...parts, avatars }, (...why) => sink?.ignore(...why));
  const pollMs = Math.ceil(settings.sync_timeout * 1000);

  return {
    abilities: {
      authorship: service ? "native" : "prefix",
      personalReactions: service !== undefined,
      replies: true,
      threads: true,
      locations: true,
      actions: true,
    },

    async connect(signal) {
      const identity = await session.open(signal).catch(ofTheSession);
      await avatars.prepare();
      return identity;
    },
    pausesLogins: () => session.logins.isPaused,
    listen(listener, signal) {
      sink = listener;
      return listen({ ...parts, reader, echoes, syncLoop, pollMs }, sink, signal).catch(ofTheSession);
    },
    clockSkew: () => session.serverClock.skew(),
    readClock: (signal) => api.get("/versions", z.unknown(), { signal, onDate: session.dateListener() }),
    logOut: (signal) => session.logOut(signal),
    async disconnect() {
      api.abortAll();
      service?.api.abortAll();
      await encryption.close();
    },

    findRoom: rooms.find,
    openRoom: rooms.open,
    listRooms: (signal) => listRooms(api, signal),
    diagnose: async (signal) => [...(await diagnose(api, signal)), ...((await service?.diagnose(signal)) ?? [])],

    ...createOutbound({ ...parts, sender, hasService: service !== undefined }),
    fetchPost: reader.fetchPost,
    people: matrixPeople(api, timeline),
    files,
    pushes: service && servicePushes(service.settings.hs_token, syncLoop),
    avatar: avatars.fetch,
  };
}

const ofTheSession = (error: unknown): Promise<never> => Promise.reject(ofTheAccount(error, "session"));

const versionsSchema = z.object({ versions: z.array(z.string()) });

async function diagnose(api: Api, signal: AbortSignal): Promise<Problem[]> {
  const { versions } = await api.get("/versions", versionsSchema, { signal });
  if (versions.some((version) => Number(/^v1\.(\d+)$/.exec(version)?.[1]) >= 11)) return [];
  const reason = `${api.peer} is older than Matrix 1.11, so its files may not be fetched`;
  return [{ reason, cure: "Upgrade the homeserver." }];
}
