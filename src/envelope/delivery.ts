import type { Author, Call, Edit, FileRef, Membership, Pin, Post, Reaction, Topic, Trail } from "./events.ts";
import type { Json, MessageId } from "./ids.ts";
import type { Attribution, FilePart, LocationPart, Placement, Sent, TextPart } from "./outgoing.ts";

// Tasks and plans wait in the store as JSON: a later release must still be able to read every shape here.

/** What a delivery is to bring about in its room. */
export type Task =
  | PostTask
  | { readonly kind: "edit"; readonly edit: Edit }
  | { readonly kind: "delete" }
  | { readonly kind: "reaction"; readonly reaction: Pick<Reaction, "emoji" | "by" | "added">; readonly author?: Author }
  | { readonly kind: "tally" }
  | { readonly kind: "pin"; readonly pin: Pin }
  | { readonly kind: "announcement"; readonly event: Membership | Topic | Call }
  /** The bridge's own words. */
  | { readonly kind: "notice"; readonly text: string; readonly about?: Pick<Post, "id" | "thread"> };

export interface PostTask {
  readonly kind: "post";
  readonly post: Post;
  readonly parentId?: number;
  readonly threadId?: number;
  /** Accepted after a post that was written later. */
  readonly straggler?: true;
  /** For its copies' markers. */
  readonly trail?: Trail;
}

export interface Delivery {
  readonly id: number;
  readonly acceptedAt: number;
  readonly roomId: number;
  /** Null for a notice, as is `messageId`. */
  readonly sourceId: number | null;
  readonly messageId: number | null;
  readonly task: Task;
  /** Why it has failed. */
  readonly reason: string | null;
  plan: Plan | null;
  step: number;
  /** When it left its room's order, to be retried beside the room's queue. */
  asideAt: number | null;
  /** For how long it has been tried in vain, outages left out. It starts anew on stepping aside, but for a file. */
  troubleMs: number;
  /** Something newer has reached the room first, so it is marked as late. */
  overtaken: boolean;
  /** The operator has queued it again, so its text may no longer be what stands in the source. */
  readonly retried: boolean;
}

/** The requests that carry out a task. It is stored before the first is made, so each is made the same way again. */
export interface Plan {
  /** When it was made, by our clock. */
  readonly madeAt: number;
  /** The same by the target's clock. */
  readonly madeAtThere?: number;
  readonly steps: readonly KeyedStep[];
  /** Where the post stood when its steps were marked as late. */
  readonly late?: "in turn" | "aside";
  /** The steps to go back to unless the simpler form at step `at` arrives at once. */
  readonly original?: { readonly at: number; readonly steps: readonly KeyedStep[] };
}

export type KeyedStep = Step & { readonly key: string };

/** Which part of a copy a sent message is. */
export interface Slot {
  readonly role: "text" | "label" | "location" | "file" | "tally";
  readonly position: number;
  readonly hash?: number;
  readonly late?: boolean;
  readonly orphan?: boolean;
  readonly fileId?: string;
}

export type Step =
  | SendStep
  | FileStep
  | {
      readonly do: "edit";
      readonly target: Sent;
      readonly part: TextPart;
      readonly hash: number;
      readonly at?: number;
      readonly simplified?: true;
      /** What to do if the target is gone, or cannot be edited. */
      readonly instead?: readonly Step[];
    }
  /** The refusal of an `optional` step is no failure. */
  | { readonly do: "remove"; readonly target: Sent; readonly optional?: true }
  | { readonly do: "footer"; readonly target: Sent; readonly footer?: string }
  | ReactStep
  | {
      readonly do: "unreact";
      readonly target: MessageId;
      readonly emoji: string;
      readonly id?: MessageId;
      readonly person?: string;
    }
  | { readonly do: "pin"; readonly target: MessageId; readonly pinned: boolean; readonly optional?: true }
  /** Pins what the steps before it have sent, if the bot may. */
  | { readonly do: "pin-copy" }
  | { readonly do: "record"; readonly entry: Json };

interface ReactStep {
  readonly do: "react";
  readonly target: MessageId;
  readonly emoji: string;
  /** These three are absent from a shared reaction. */
  readonly person?: string;
  readonly by?: Attribution;
  readonly at?: number;
}

export interface SendStep {
  readonly do: "send";
  readonly part: TextPart | LocationPart;
  readonly placement: Placement;
  readonly slot: Slot;
  readonly simplified?: true;
  /** How many messages its simpler form may take, where `max_parts` leaves few. */
  readonly share?: number;
}

export interface FileStep {
  readonly do: "file";
  readonly file: FileRef;
  /** The file's content, where the bridge has made it: the rest of a message that is too long. */
  readonly text?: string;
  readonly author?: Attribution;
  readonly placement: Placement;
  readonly slot: Slot;
  /** Set once the bytes are uploaded, before the message that shows them is sent. */
  readonly staged?: FilePart;
  /** A line that marks it as late is in the plan. */
  readonly lined?: true;
}
