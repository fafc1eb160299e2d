import type { Task } from "../envelope/delivery.ts";
import { writeText } from "../format/text.ts";

/** What a delivery is to say, for the operator to read. */
export function textOf(task: Task): string {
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
