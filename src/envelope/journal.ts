import type { Call, Delete, Edit, Membership, Pin, Post, Reaction, Topic } from "./events.ts";
import type { Json, RoomId, UserId } from "./ids.ts";
import type { Action } from "./outgoing.ts";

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
