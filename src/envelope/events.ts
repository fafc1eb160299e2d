import type { Json, MessageId, RoomId, UserId } from "./ids.ts";
import type { RichText } from "./rich-text.ts";

/** Everything that can happen in a room. Plain JSON; it names no platform. */
export type RoomEvent = Post | Edit | Delete | Reaction | Pin | Membership | Topic | Call;

export interface Author {
  readonly id: UserId;
  /** The display name as the platform gives it; the relay cleans it. */
  readonly name: string;
  /** An image that anyone may fetch without credentials. */
  readonly avatarUrl?: string;
  readonly bot?: boolean;
}

interface InRoom {
  readonly room: RoomId;
  /** When it happened, in Unix ms by the platform's clock. May have a fraction. */
  readonly at: number;
}

export interface Post extends InRoom {
  readonly kind: "post";
  readonly id: MessageId;
  readonly author: Author;
  /** The same content must give the same tree live, in history and in an edit: its hash decides what is an edit. */
  readonly body: RichText;
  /** An action is "/me"; a notice is a bot's output. */
  readonly tone?: "action" | "notice";
  readonly files?: readonly FileRef[];
  readonly location?: Location;
  readonly replyTo?: MessageId;
  /** The root of the thread that this post is in. */
  readonly thread?: MessageId;
  /** A thread reply that is shown in the room too. */
  readonly broadcast?: boolean;
  /** The name of the original author of a forwarded message. */
  readonly forwardedFrom?: string;
  /** Set on a post read from history that has been edited since it was written. */
  readonly edited?: boolean;
  /** A status that is kept current by edits: pinned where possible, and posted anew where its copy cannot be edited. */
  readonly standing?: boolean;
  /** Read from the marker of a copy that another installation has made. */
  readonly trail?: Trail;
}

/** Where a copy has been, oldest first: at most `LONGEST_TRAIL` marks, each matching `TRAIL_MARK`. */
export type Trail = readonly string[];

export const LONGEST_TRAIL = 8;
export const TRAIL_MARK = /^[0-9a-z]{1,12}$/;

export interface Edit extends InRoom, Pick<Post, "body" | "tone" | "forwardedFrom" | "standing"> {
  readonly kind: "edit";
  readonly target: MessageId;
  /** The relay ignores the edit unless this is the post's author. */
  readonly author: Author;
  /** Ids of the files that the post still has; absent when the platform cannot remove one by editing. */
  readonly fileIds?: readonly string[];
}

export interface Delete extends InRoom {
  readonly kind: "delete";
  /** A message, one of our copies, or the `id` of a reaction. */
  readonly target: MessageId;
  readonly by?: UserId;
}

export interface Reaction extends InRoom {
  readonly kind: "reaction";
  readonly target: MessageId;
  readonly by: UserId;
  /** The same person, where the adapter knows their name. */
  readonly author?: Author;
  /** Unicode with its skin tone, `:name:` for a custom emoji, or any short text. */
  readonly emoji: string;
  readonly added: boolean;
  /** Where a reaction is an event of its own, taken back by a `delete` that names only this id. */
  readonly id?: MessageId;
}

export interface Pin extends InRoom {
  readonly kind: "pin";
  readonly target: MessageId;
  readonly by?: UserId;
  readonly pinned: boolean;
}

/** Told on the other sides in words. `id` is any string that is the same when the event is delivered again. */
interface Announced extends InRoom {
  readonly id: MessageId;
}

export interface Membership extends Announced {
  readonly kind: "membership";
  /** The person who joined or left. */
  readonly author: Author;
  readonly joined: boolean;
}

export interface Topic extends Announced {
  readonly kind: "topic";
  readonly author: Author;
  readonly field: "topic" | "title";
  readonly text: string;
}

export interface Call extends Announced {
  readonly kind: "call";
  readonly author: Author;
}

/** As much of a post as it takes to tell whether it is a command to the bot. Reading one needs no look-up. */
export type Remark = Pick<Post, "room" | "at" | "id" | "body" | "thread" | "forwardedFrom"> & {
  readonly author: Pick<Author, "id" | "bot">;
};

export interface Location {
  readonly latitude: number;
  readonly longitude: number;
  readonly title?: string;
}

export interface FileInfo {
  /** Untrusted: never use it as a path. */
  readonly name: string;
  readonly mimeType?: string;
  readonly size?: number;
  readonly role?: "voice" | "sticker";
  readonly width?: number;
  readonly height?: number;
  readonly durationMs?: number;
}

export interface FileRef extends FileInfo {
  /** Unique within its post. */
  readonly id: string;
  /** Whatever its own adapter needs to open it later, also after a restart. Never shown or passed on. */
  readonly source: Json;
}

/** Why an event from a linked room does not cross. These are the values of a metric's label: never rename one. */
export type IgnoreReason =
  /** The bridge itself made it. */
  | "own"
  /** It has been seen before, or changes nothing. */
  | "duplicate"
  /** It has no words, file or location. */
  | "empty"
  /** A kind of event that is known, and is nobody's message. */
  | "unsupported"
  /** It is not in the platform's documented form, and cannot be told to be a person's message. */
  | "malformed"
  /** An edit by someone other than the author, or one that could be forged. */
  | "unauthorized"
  /** The bridge's `ignore` matches its author or its text. */
  | "filtered"
  /** The bridge's `mirror` or `moderation` is off for its kind. */
  | "switched_off"
  /** It happened before the rooms were linked. */
  | "before_link"
  /** Its room is only written to. */
  | "target_only"
  /** It is a command to the bot. */
  | "command"
  /** A newer edit, reaction or pin has been seen. */
  | "stale"
  /** The message that it is about has been deleted. */
  | "deleted"
  /** The message that it is about never appeared. */
  | "unknown_message"
  /** Its room was unlinked, or its hook revoked, before it was taken in. */
  | "unlinked"
  /** No instance took it in within `retention.failures`. */
  | "expired"
  /** Taking it in threw an error. */
  | "error";
