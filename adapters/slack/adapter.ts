import { once } from "node:events";
import type { Abilities, Adapter, Pushes } from "../../src/envelope/adapter.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { EventSink, Host } from "../../src/envelope/host.ts";
import { type Context, diagnose, identify, type Self } from "./account.ts";
import { createWebApi } from "./api.ts";
import { fits } from "./compose.ts";
import { downloader } from "./download.ts";
import { createEchoes } from "./echoes.ts";
import { createHistory } from "./history.ts";
import { createInbound } from "./inbound.ts";
import { createMessages } from "./messages.ts";
import { createNames } from "./names.ts";
import { slackPeople } from "./people.ts";
import { handlePush } from "./pushes.ts";
import { pin, slackReactions } from "./reactions.ts";
import { createRooms } from "./rooms.ts";
import { defaultTiming, type SlackSettings, type Timing } from "./settings.ts";
import { createSocketMode, probeSharing, type SocketMode } from "./socket-mode.ts";
import { createUploads, fileIn } from "./uploads.ts";

const ABILITIES: Abilities = {
  authorship: "native",
  replies: false,
  threads: true,
  locations: false,
  // `chat.meMessage` takes neither a name nor a thread.
  actions: false,
  pace: { perSecond: 1, burst: 3 },
};

export function createSlackAdapter(settings: SlackSettings, host: Host, limits: Partial<Timing> = {}): Adapter {
  let self: Self | undefined;
  /** Ends the current `listen`. */
  let ending: AbortController | undefined;
  let sockets: SocketMode | undefined;

  const timing = { ...defaultTiming, ...limits };
  const api = createWebApi(settings.bot_token, settings, host, timing);
  const context: Context = {
    settings,
    host,
    timing,
    api,
    self() {
      if (!self) throw new Failure("retry", "not connected to Slack yet");
      return self;
    },
  };
  const names = createNames(context);
  const echoes = createEchoes(host.clock);
  const rooms = createRooms(context);
  const messages = createMessages(context, echoes);
  const uploads = createUploads(context, echoes);
  const history = createHistory(context, names);
  const inbound = createInbound(context, names, echoes);

  async function listen(sink: EventSink, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const end = new AbortController();
    const ended = once(end.signal, "abort");
    const stop = (): void => end.abort();
    ending = end;
    signal.addEventListener("abort", stop);
    if (settings.app_token === undefined) sink.ready();
    else {
      sockets = createSocketMode(settings.app_token, context, inbound, { sink, end });
      sockets.run().catch((error) => end.abort(error));
    }
    await ended;
    signal.removeEventListener("abort", stop);
    if (end.signal.reason.name !== "AbortError") throw end.signal.reason;
  }

  const pushes = (signingSecret: string): Pushes => ({
    handle: (request, forward) => handlePush(signingSecret, host, request, forward),
    async receive(push, sink) {
      if (!ending || ending.signal.aborted) throw new Failure("retry", "not listening to Slack");
      await inbound.receive(push, { sink, end: ending });
    },
  });

  return {
    abilities: ABILITIES,

    async connect(signal) {
      self = await identify(context, signal);
      const clockSkewMs = api.serverClock.skew();
      return { realm: `slack:${self.team}`, user: self.user, aliases: [self.botId], clockSkewMs };
    },
    clockSkew: () => api.serverClock.skew(),
    readClock: (signal) => identify(context, signal),
    listen,
    async disconnect() {
      ending?.abort();
      names.cancel();
      rooms.forget();
    },

    findRoom: rooms.find,
    openRoom: rooms.open,
    listRooms: rooms.list,
    diagnose: (signal) => diagnose(context, signal),
    renewWarnings: async () => sockets?.recount(),
    probeWarnings: async (signal) =>
      settings.app_token === undefined ? [] : probeSharing(settings.app_token, context, signal),

    fits,
    async send(part, placement, action) {
      if (part.kind === "location") throw new Failure("refused", "Slack has no locations");
      return part.kind === "file" ? uploads.send(part, placement, action) : messages.send(part, placement, action);
    },
    async findSent(part, placement, doubt, action) {
      if (part.kind === "location") return "absent";
      return part.kind === "file"
        ? uploads.find(part, placement, action)
        : messages.find(part, placement, doubt, action);
    },
    edit: messages.edit,
    async remove(target, action) {
      await messages.remove(target, action);
      const file = fileIn(target);
      if (file) await uploads.remove(file, action.signal);
    },
    fetchPost: history.fetchPost,

    history,
    files: {
      namesAuthor: true,
      open: downloader(context),
      objection: async (file) => uploads.objection(file),
      upload: uploads.upload,
    },
    people: slackPeople(context, names),
    reactions: slackReactions(api),
    pin: (target, pinned, action) => pin(api, target, pinned, action),
    ...(settings.signing_secret !== undefined && { pushes: pushes(settings.signing_secret) }),
  };
}
