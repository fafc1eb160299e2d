import type { Agent } from "node:http";
import type { Dispatcher } from "undici";
import type { IgnoreReason, Remark, RoomEvent } from "./events.ts";
import type { Problem } from "./failure.ts";
import type { Json, MessageId, RoomId } from "./ids.ts";

/** What an adapter is given to work with. */
export interface Host {
  /** The account's name in the configuration: for messages to the operator, never for keys. */
  readonly account: string;
  readonly log: Log;
  readonly clock: Clock;
  readonly network: Network;
  readonly state: AccountState;
  /** Absent where there is no data folder. */
  readonly secrets?: KeptSecrets;
  /** Present in the daemon, which serves the public routes. `publicUrl` is where the outside world finds them. */
  readonly http?: { readonly publicUrl: string | undefined };
  /** Reports time spent waiting for a rate limit. */
  throttled(ms: number): void;
}

export interface Clock {
  /** Unix ms. It may be wrong, and be stepped either way at any moment: use it only to say when something happened. */
  now(): number;
  /** Ms from an arbitrary start, never stepped and never stored. For every wait, pace, deadline and age. */
  monotonic(): number;
  /** Rejects when the signal aborts. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

/** Secrets that are kept outside the database, and so are this instance's alone unless its data folder is shared. */
export interface KeptSecrets {
  find(name: string): Promise<string | undefined>;
  /** Makes it unless it is there. */
  generate(name: string): Promise<string>;
}

/** Never log a secret, a message's text, or anything from a room that is not linked. */
export interface Log {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/** The account's CA and proxy, in the form that each client needs. Every request and socket goes through it. */
export interface Network {
  /** The global `fetch`, bound to `dispatcher`. */
  readonly fetch: typeof fetch;
  readonly dispatcher: Dispatcher;
  /** For `ws`. */
  socketAgent(url: string): Agent;
  /** For a URL that a stranger may have chosen: it dials no private address that the operator has not allowed. */
  fetchPublic(url: string, maxBytes: number, signal: AbortSignal): Promise<Buffer>;
}

/** Changes to an account's state; null removes a key. */
export type StateChanges = Readonly<Record<string, Json>>;

/**
 * Durable values, such as a sync position or a session token. They are shared by every account of the platform,
 * so a key starts with whatever identifies its owner: a user id, or the server and login before that is known.
 */
export interface AccountState {
  get(key: string): Promise<Json | undefined>;
  list(prefix: string): Promise<ReadonlyMap<string, Json>>;
  set(changes: StateChanges): Promise<void>;
}

/** Where a listening adapter hands in what it hears. */
export interface EventSink {
  /** Call once events are flowing. */
  ready(): void;
  /** Ask before any work on an event. The answer changes when the configuration is reloaded. */
  isLinked(room: RoomId): boolean;
  /** The room's `encrypted`, which a reload can take back before the room has been opened again. */
  mayDecrypt(room: RoomId): boolean;
  /** The time from which this room's events count, by the platform's clock. Earlier ones need not be fetched. */
  linkedSince(room: RoomId): number;
  /** From when to read a room that was taken over from an earlier bot, whose position is of no use to this one. */
  inheritedSince?(room: RoomId): number | undefined;
  /** When the newest link from this room, or from any of the account's, was made, by the same clock. */
  lastLinkedAt(room?: RoomId): number;
  /**
   * Resolves when the events, and then `state`, are committed: acknowledge only after that, and not at all if it
   * rejects. Events are taken in the order of the calls; do not await one call before making the next, so that
   * commits can be shared. Duplicates and our own posts are dropped here.
   *
   * `fresh` events are known to be no replay, so they belong to every link that the room has, whatever their times.
   */
  accept(events: readonly RoomEvent[], state?: StateChanges, options?: { readonly fresh: boolean }): Promise<void>;
  /** Accounts for a live event that will not be handed in. Without a `room`, it could not be told where it was from. */
  ignore(reason: IgnoreReason, room?: RoomId, id?: MessageId): void;
  /** The linked room that holds this message, for events that do not say. */
  roomOf(message: MessageId): Promise<RoomId | undefined>;
  typing(room: RoomId): void;
  /** Present while commands count in rooms that are not linked. It keeps nothing of any other post from there. */
  readonly overhear?: (remark: Remark) => void;
  /** Events may have been missed, in one room or in all: read history. */
  suspectGap(room?: RoomId): void;
  /** The room goes on under a new id, with or without its messages. Resolves when that is stored. */
  roomMoved(from: RoomId, to: RoomId, options: { readonly keepsMessages: boolean }): Promise<void>;
  /** The room has been renamed. `title` has the form that `openRoom` gives. */
  roomRenamed(room: RoomId, title: string): void;
  /** Holds the room, as when the bot was removed from it, until `openRoom` succeeds again. */
  roomLost(room: RoomId, problem: Problem): void;
  /** Raises a warning about the account that does not stop it, or clears it. */
  warn(topic: string, problem: Problem | undefined): void;
}

/** An HTTP request to one of the adapter's public routes. */
export interface PublicRequest {
  readonly method: string;
  /** What follows `/PLATFORM/ACCOUNT`, starting with a slash, not decoded. */
  readonly path: string;
  readonly query: URLSearchParams;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Buffer;
}

export interface PublicResponse {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** Sent as JSON. */
  readonly body?: Json;
}

/**
 * Passes a verified push on to `Pushes.receive` of whichever instance owns the account, and resolves once it is
 * durable. A push about a `room` that is not linked is dropped unstored, unless its `remark` is a command.
 */
export type Forward = (push: Json, room?: RoomId, remark?: () => Remark | undefined) => Promise<void>;
