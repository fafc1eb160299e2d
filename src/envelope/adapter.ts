import type { Readable } from "node:stream";
import type {
  Call,
  Delete,
  Edit,
  FileInfo,
  FileRef,
  Membership,
  Pin,
  Post,
  Reaction,
  RoomEvent,
  Topic,
} from "./events.ts";
import type { Problem } from "./failure.ts";
import type { EventSink, Forward, PublicRequest, PublicResponse } from "./host.ts";
import type { Json, MessageId, RoomId, UserId } from "./ids.ts";
import type { Action, Attribution, Doubt, LocalFile, Part, Placement, Sent, TextPart } from "./outgoing.ts";

/**
 * One account on one platform. It translates and transports, and never retries a request with a visible effect:
 * it throws a `Failure`, and the relay decides. Every request has a time limit of its own.
 *
 * The relay runs `connect`, `findRoom` and `openRoom` for each room, `listen`, and `disconnect`; then, after a
 * backoff, all of it again on the same object. Commands stop short of `listen`, so they acknowledge nothing.
 */
export interface Adapter {
  readonly abilities: Abilities;

  connect(signal: AbortSignal): Promise<Identity>;
  /** Hands in events until the signal aborts (resolves) or the connection is lost (rejects). */
  listen(sink: EventSink, signal: AbortSignal): Promise<void>;
  /** Frees every socket and timer. Safe at any time, and never throws. */
  disconnect(): Promise<void>;

  /** The room that an id, a name or a pasted link means. Changes nothing. An ambiguous name lists the candidates. */
  findRoom(reference: string, signal: AbortSignal): Promise<RoomId>;
  /** Joins the room if the platform allows it, and throws a "room" failure unless the bot can work there. */
  openRoom(room: RoomId, use: RoomUse, signal: AbortSignal): Promise<RoomInfo>;
  listRooms(signal: AbortSignal): Promise<readonly RoomInfo[]>;
  /** What is wrong with the account though it connects, such as a missing scope. Must not consume events. */
  diagnose(signal: AbortSignal): Promise<readonly Shortcoming[]>;

  /** Whether the part can be sent, and later edited to this content, as one message. Pure. */
  fits(part: TextPart): boolean;
  send(part: Part, placement: Placement, action: Action): Promise<Sent>;
  /**
   * Settles a send that may have happened: the message, "absent" when sending again is safe, or "unsettled" when
   * the platform cannot tell. `action.key` is the one that the send had.
   */
  findSent(part: Part, placement: Placement, doubt: Doubt, action: Action): Promise<Sent | "absent" | "unsettled">;
  /** Safe to repeat. Throws "gone" if the message is. */
  edit(target: Sent, part: TextPart, action: Action): Promise<void>;
  /** Safe to repeat; a message that is already gone is a success. */
  remove(target: Sent, action: Action): Promise<void>;
  /** One message as it stands now, or undefined when the platform says that it does not exist. */
  fetchPost(room: RoomId, id: MessageId, signal: AbortSignal, thread?: MessageId): Promise<Post | undefined>;

  // Optional abilities. Where one is absent, the relay picks the fallback.
  readonly history?: History;
  readonly files?: Files;
  readonly reactions?: Reactions;
  readonly footers?: Footers;
  readonly pushes?: Pushes;
  readonly people?: People;
  /** With it, `send`, `edit` and the like are never called. */
  readonly journal?: Journal;
  /** How far the platform's clock is ahead of ours at this moment. Without it, events are dated by our own. */
  clockSkew?(): number;
  /** Makes a cheap request, only so that its answer shows the platform's clock. */
  readClock?(signal: AbortSignal): Promise<unknown>;
  /** Safe to repeat. */
  pin?(target: MessageId, pinned: boolean, action: Action): Promise<void>;
  /** While it listens: brings up to date those of its warnings that it would otherwise learn of only later. */
  renewWarnings?(): Promise<void>;
  /** The same warnings while nothing of ours listens. It may open a session for a moment, but acknowledges no event. */
  probeWarnings?(signal: AbortSignal): Promise<readonly Problem[]>;
  /** Whether it is sparing a password that was refused. A reload then replaces the adapter, which tries at once. */
  pausesLogins?(): boolean;
  /** Ends a session that `connect` has made, when its state will not be kept. Never a configured token's. */
  logOut?(signal: AbortSignal): Promise<void>;
  showTyping?(room: RoomId, signal: AbortSignal): Promise<void>;
  /** The picture that this adapter has named as `PUBLIC_URL/avatar/ID`. Runs on any instance, connected or not. */
  avatar?(id: string, signal: AbortSignal): Promise<Picture | undefined>;
}

export interface Abilities {
  /** Whether the author's name stands in the text, where a body could imitate it, or apart from it. */
  readonly authorship: "prefix" | "native";
  /** Can point at one message. Without it, a reply goes into that message's thread. */
  readonly replies: boolean;
  /** Without them, a thread is a chain of replies. */
  readonly threads: boolean;
  readonly locations: boolean;
  /** Has "/me". Without it, an action is sent in italics. */
  readonly actions: boolean;
  /** Can react in each person's name. Without it, everyone shares the bot's one reaction per emoji. */
  readonly personalReactions?: boolean;
  /** The platform's published limit on messages per room. */
  readonly pace?: Pace;
  /** It cannot be asked how a message stands: `fetchPost` finds none. */
  readonly keepsNothing?: boolean;
}

export interface Pace {
  readonly perSecond: number;
  /** How many may go at once after a pause. */
  readonly burst: number;
}

export interface Picture {
  readonly mimeType: string;
  readonly bytes: Buffer;
}

export interface Identity {
  /** Where this platform's user ids are valid: `PLATFORM` or `PLATFORM:workspace-or-server`. */
  readonly realm: string;
  /** The bot's user. With `realm` it keys everything stored for the account. */
  readonly user: UserId;
  /** Other author ids that this account's output can have. A `*` in one stands for any text. */
  readonly aliases?: readonly string[];
  /** As `Adapter.clockSkew` gave it at connecting. */
  readonly clockSkewMs: number;
}

export interface Shortcoming extends Problem {
  /** A limit to know of, with which the account is still in order. */
  readonly tolerable?: true;
}

export interface RoomUse {
  /** The room as the configuration names it, which may tell how to reach it. */
  readonly reference: string;
  /** False when the room is only read. */
  readonly writes: boolean;
  /** The operator allows this room's encrypted content to leave it. */
  readonly encrypted: boolean;
  /** Only look, as `chatspan check` does: join nothing and post nothing. */
  readonly dryRun: boolean;
}

export interface RoomInfo {
  readonly id: RoomId;
  readonly title: string;
}

/** For platforms whose live stream can skip events. An adapter that resumes by itself has none. */
export interface History {
  /**
   * Every event from `since` on that history shows, thread replies and our own posts included, in batches, oldest
   * first; it throws rather than end early. `threads` are older roots that may have new replies.
   */
  read(room: RoomId, range: HistoryRange, signal: AbortSignal): AsyncIterable<readonly RoomEvent[]>;
  /** Whether any message written before `at` is still visible. */
  hasOlder(room: RoomId, at: number, signal: AbortSignal): Promise<boolean>;
}

export interface HistoryRange {
  readonly since: number;
  readonly threads: readonly MessageId[];
}

export interface Files {
  /** Whether a file message can name its author. If not, a line of text goes before it. */
  readonly namesAuthor: boolean;
  /** Throws "retry" while the file is not ready, and "refused" or "gone" with a reason fit for the room to read. */
  open(file: FileRef, signal: AbortSignal): Promise<Readable>;
  /** Why the platform would not take this file, in words fit for the room to read. Asked before the download. */
  objection(file: FileInfo, signal: AbortSignal): Promise<string | undefined>;
  /** Streams the bytes up without showing anything. The relay stores the result, then sends it as a `FilePart`. */
  upload(room: RoomId, file: LocalFile, signal: AbortSignal): Promise<Json>;
}

/** Our own reactions. Both are safe to repeat. */
export interface Reactions {
  /**
   * Returns the reaction's id where it has one. Throws "refused" for an emoji that the platform lacks.
   * `by` is given only with `personalReactions`. People who get the same id share that reaction.
   */
  add(target: MessageId, emoji: string, action: Action, by?: Attribution): Promise<MessageId | undefined>;
  remove(target: MessageId, emoji: string, id: MessageId | undefined, action: Action): Promise<void>;
}

/** Stands in for reactions. `fits` leaves room for a footer of `FOOTER_LENGTH`. */
export interface Footers {
  /** Reads one of our text messages back, and replaces or removes the line under it. Safe to repeat. */
  set(target: Sent, footer: string | undefined, action: Action): Promise<void>;
}

/** In UTF-16 units. */
export const FOOTER_LENGTH = 120;

/** What chat commands, and mentions by id, need to know. The room need not be linked. */
export interface People {
  /** What a string would be the id of here, going by its form alone. */
  kindOf(id: string): "user" | "group" | undefined;
  /** The display name, or undefined when the platform does not know the user. */
  nameOf(room: RoomId, user: UserId, signal: AbortSignal): Promise<string | undefined>;
  /** "alone" in a person's own chat with the bot. */
  rankOf(room: RoomId, user: UserId, signal: AbortSignal): Promise<"alone" | "admin" | "member">;
  /** A room for `send` that only this person can read. */
  directRoom(user: UserId, signal: AbortSignal): Promise<RoomId>;
}

/** Events that the platform sends over HTTP. */
export interface Pushes {
  /** Verifies and answers a request. Runs on any instance, connected or not. */
  handle(request: PublicRequest, forward: Forward): Promise<PublicResponse>;
  /** Runs on the owner, while it listens. Resolves when the push is accepted or found to be of no use. */
  receive(push: Json, sink: EventSink): Promise<void>;
}

/** For a target that takes each event as it happened, in place of a copy. Nothing is folded, split or skipped. */
export interface Journal {
  /** The requests that tell of it; none if it is of no interest. Pure. They are stored before the first is made. */
  entries(report: Report): readonly Json[];
  /** Safe to repeat. */
  write(entry: Json, action: Action): Promise<void>;
}

export type Happening =
  | Post
  | Edit
  | Pick<Delete, "kind">
  | Pick<Reaction, "kind" | "emoji" | "by" | "added">
  | Pin
  | Membership
  | Topic
  | Call;

export interface Report {
  /** Unique, and the same whenever this is told again. */
  readonly id: string;
  readonly acceptedAt: number;
  readonly event: Happening;
  /** Where it happened. */
  readonly account: string;
  readonly room: RoomId;
  /** The message that it is, or is about, by the relay's own numbers: they are the same from every side. */
  readonly message: {
    readonly id: number;
    readonly account: string;
    readonly author: UserId;
    readonly writtenAt: number;
    readonly threadId?: number;
    readonly parentId?: number;
  };
}
