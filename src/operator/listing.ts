import type { Task } from "../envelope/delivery.ts";
import { writeText } from "../format/text.ts";
import type { Directory, Place } from "../links/directory.ts";
import type { StoredQueued } from "../store/queue.ts";

/** What a list shows of any delivery, queued or failed. Times are Unix ms. */
export interface ListedDelivery {
  readonly id: number;
  /** The `message` field of the log. */
  readonly message: number | null;
  readonly acceptedAt: number;
  readonly kind: Task["kind"];
  /** Null for the bridge's own notice. */
  readonly from: Place | null;
  readonly to: Place;
  /** Only on request. */
  readonly text?: string;
}

type Row = Pick<StoredQueued, "id" | "messageId" | "acceptedAt" | "kind" | "sourceId" | "roomId" | "task">;

export function listed(row: Row, directory: Directory): ListedDelivery {
  const { id, messageId: message, acceptedAt, kind, sourceId, roomId, task } = row;
  const from = sourceId === null ? null : directory.place(sourceId);
  return { id, message, acceptedAt, kind, from, to: directory.place(roomId), ...(task && { text: textOf(task) }) };
}

function textOf(task: Task): string {
  switch (task.kind) {
    case "post": {
      const { author, body, files = [] } = task.post;
      return [`${author.name}:`, writeText(body), ...files.map(({ name }) => `[${name}]`)].filter(Boolean).join(" ");
    }
    case "edit":
      return `${task.edit.author.name}: ${writeText(task.edit.body)}`;
    case "reaction":
      return task.reaction.emoji;
    case "notice":
      return task.text;
    default:
      return "";
  }
}

// How the audit log names the deliveries that a command or the console acted on.

const about = (what: string, ids: readonly number[]): string =>
  `${ids.length} ${what}: ${ids.slice(0, 10).join(", ")}${ids.length > 10 ? ", …" : ""}`;

export const aboutQueued = (ids: readonly number[]): string => about("queued", ids);

export const aboutUndelivered = (ids: readonly number[], into?: Place): string => {
  const title = into?.title ? `${JSON.stringify(into.title)} ` : "";
  return about(into ? `undelivered, into ${title}${into.account}:${into.room}` : "undelivered", ids);
};
