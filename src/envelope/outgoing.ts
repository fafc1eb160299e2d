import type { FileInfo, Location, Trail } from "./events.ts";
import type { Json, MessageId, RoomId, UserId } from "./ids.ts";
import type { RichText } from "./rich-text.ts";

/** Whose words a copy carries. The adapter shows `label` in its platform's way. */
export interface Attribution {
  /** The operator's template, filled in and cleaned: one line, at most 80 UTF-16 units. Literal text. */
  readonly label: string;
  readonly name: string;
  /** The person's id at home; with `realm` it is stable and unique. */
  readonly id: UserId;
  readonly realm: string;
  readonly avatarUrl?: string;
}

interface Voiced {
  /** Absent when the bridge itself speaks. */
  readonly author?: Attribution;
}

export interface TextPart extends Voiced {
  readonly kind: "text";
  /** Never empty. Mentions in it already have this platform's ids, and are meant to notify. */
  readonly body: RichText;
  readonly tone?: "action" | "notice";
  /** One line of literal text to keep under the body; given only to adapters with `footers`. */
  readonly footer?: string;
}

export interface FilePart extends Voiced {
  readonly kind: "file";
  readonly file: FileInfo & { readonly size: number };
  /** What `Files.upload` returned. */
  readonly upload: Json;
}

export interface LocationPart extends Voiced {
  readonly kind: "location";
  readonly location: Location;
}

/** One message on the target platform. A copy of a post is one or more parts. */
export type Part = TextPart | FilePart | LocationPart;

/** One request with a visible effect. */
export interface Action {
  readonly room: RoomId;
  /** Unique to this action and the same across its retries and restarts: URL-safe, at most 40 characters. */
  readonly key: string;
  /** When the person edited or reacted, in Unix ms. */
  readonly at?: number;
  readonly signal: AbortSignal;
  /** Await it before a write that rests on an earlier answer: another instance may have taken over meanwhile. */
  readonly stillOurs?: () => Promise<void>;
}

export interface Placement {
  /** Given only when `abilities.replies`. */
  readonly replyTo?: MessageId;
  /** Given only when `abilities.threads`. `latest` is the newest message known in the thread. */
  readonly thread?: { readonly root: MessageId; readonly latest: MessageId; readonly broadcast: boolean };
  /** When the original was written, in Unix ms. */
  readonly writtenAt: number;
  /** To be kept in the copy's marker, where the platform has room for one. */
  readonly trail?: Trail;
}

/** A message that the adapter made. */
export interface Sent {
  readonly id: MessageId;
  /**
   * Handed back for edits and deletes: who sent it, if not the account's own user, or whatever else they need.
   * When a bot is replaced, its copies that had none get its user id.
   */
  readonly sender?: string;
}

/** What is known about a send whose outcome is not. */
export interface Doubt {
  /** No attempt was made before this time: Unix ms by the platform's clock. Allow a few seconds' slack. */
  readonly since: number;
  /** The author ids of earlier bots, one of which may have made the attempt. Name it as the `sender` then. */
  readonly predecessors?: readonly string[];
  /** Which of these messages of ours are already recorded as some copy, and so cannot be the one in doubt. */
  claimed(ids: readonly MessageId[]): Promise<ReadonlySet<MessageId>>;
}

/** A file in the spool. */
export interface LocalFile extends FileInfo {
  readonly path: string;
  readonly size: number;
}
