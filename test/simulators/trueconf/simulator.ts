import { once } from "node:events";
import { startServer } from "../server.ts";
import type { BotRequest, Fault, Simulator } from "../world.ts";
import { Accounts, type Bot } from "./accounts.ts";
import { Chats } from "./chats.ts";
import { FileStore } from "./files.ts";
import { Gateway } from "./gateway.ts";
import { Notifier } from "./notifier.ts";
import { settingsOf, type TrueconfSimulatorOptions } from "./options.ts";
import { peopleActions } from "./people.ts";
import { serveWeb } from "./web.ts";

/** A TrueConf Server with its Chatbot Connector, on loopback. */
export async function startTrueconfSimulator(options: TrueconfSimulatorOptions = {}) {
  const settings = settingsOf(options);
  const accounts = new Accounts(settings);
  const chats = new Chats(settings);
  const backend = { settings, accounts, chats, files: new FileStore(settings) };
  const notifier = new Notifier(chats, accounts.bots, settings);
  const watchers = new Set<(room: string) => void>();
  let decide: ((request: BotRequest) => Fault | undefined) | undefined;
  const faultFor = (describe: () => BotRequest): Fault | undefined => decide?.(describe());
  const gateway = new Gateway(backend, notifier, faultFor);
  const server = await startServer(options, {
    request: (request, response) => serveWeb(request, response, backend, faultFor),
    upgrade: (request, socket, head) => gateway.upgrade(request, socket, head),
  });
  backend.files.origin = server.url;
  chats.announce = (notice) => {
    notifier.announce(notice);
    // Later, so that what a watcher does in the chat is not taken for part of the bot's request.
    for (const watcher of watchers) queueMicrotask(() => watcher(notice.chat!.id));
  };

  const addBot = (): Bot => accounts.add(chats.addUser("bridge", "Bridge"));
  const sectionOf = ({ login: username, password }: Bot) => ({
    platform: "trueconf" as const,
    url: server.url,
    username,
    password,
    // This server shows a message at once, so the usual two seconds would only be waited out.
    settle_time: 0.05,
  });
  const bot = addBot();
  const { connections } = notifier;

  const simulator = {
    platform: "trueconf",
    account: sectionOf(bot),
    ...peopleActions(backend),
    intercept(next) {
      decide = next;
    },
    interceptEvents(next) {
      notifier.decide = next;
    },
    setDown: server.setDown,
    stepClock: (ms) => chats.stepClock(ms),
    cutConnections: server.cutConnections,
    onChange(listener) {
      watchers.add(listener);
      return () => void watchers.delete(listener);
    },
    async close() {
      gateway.close();
      await server.close();
    },
  } satisfies Simulator;

  return {
    ...simulator,
    url: server.url,
    /** The first bot. Its `password` and `disabled` may be changed. */
    bot,
    /** May be changed at any time, quirks included. */
    settings,
    /** All that it holds, for saving and loading. */
    contents: backend,

    /** Another bot, in every room, as a section under `accounts:`. */
    addAccount() {
      const added = addBot();
      for (const chat of chats.byId.values()) chat.members.set(added.id, "user");
      return sectionOf(added);
    },

    issueToken: (lifeMs?: number): string => accounts.issue(bot, lifeMs),
    expireTokens(): void {
      for (const grant of accounts.grants.values()) grant.expiresAt = 0;
    },
    /** Also closes every connection. */
    revokeTokens(): void {
      accounts.grants.clear();
      for (const { socket } of connections) socket.close(settings.quirks.closeCode);
    },

    /** The open sockets stay open, and nothing more passes through them. */
    goSilent(): void {
      for (const { socket } of connections) socket.pause();
    },
    /** Resolves when every connection has answered, and so has read all that was sent before. */
    async ping(): Promise<void> {
      for (const { socket } of connections) {
        socket.ping();
        await once(socket, "pong");
      }
    },
    /** Sends every connection a notification that it must acknowledge. */
    notify(method: string, payload?: unknown): void {
      for (const connection of connections) connection.notify({ method }, payload);
    },
    sendRaw(frame: string): void {
      for (const connection of connections) connection.write(frame);
    },
    openSockets: (): number => connections.size,
    unacknowledged: (): number => [...connections].reduce((sum, it) => sum + it.unacknowledged, 0),
  };
}
