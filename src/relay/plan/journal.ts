import type { Happening, Journal, Report } from "../../envelope/adapter.ts";
import type { Delivery, Task } from "../../envelope/delivery.ts";
import { whenFree } from "../../lib/event-loop.ts";
import { messageById } from "../../store/messages.ts";
import { firstStartOf } from "../../store/routes.ts";
import type { Draft, PlanContext } from "./context.ts";

function happening(task: Task): Happening | undefined {
  switch (task.kind) {
    case "post":
      return task.post;
    case "edit":
      return task.edit;
    case "delete":
      return task;
    case "reaction":
      return { kind: "reaction", ...task.reaction };
    case "pin":
      return task.pin;
    case "announcement":
      return task.event;
    default:
      return undefined;
  }
}

export async function planEntries(
  context: PlanContext,
  journal: Journal,
  { id, acceptedAt, task }: Delivery,
): Promise<Draft> {
  const { store, topology, route, messageId } = context;
  const event = happening(task);
  const message = await store.run(messageById(messageId));
  // Only messages that this target has heard of can be followed up.
  const home = message && topology.route(message.roomId, route.target.id);
  if (!event || !message || !home || (message.announcement && task.kind !== "announcement")) return { steps: [] };
  if (message.writtenAt < home.start && task.kind !== "post") {
    const start = await store.run(firstStartOf(home.source.id, home.target.id));
    if (message.writtenAt < (start ?? home.start)) return { steps: [] };
  }
  const report: Report = {
    id: String(id),
    acceptedAt,
    event,
    account: route.source.account,
    room: route.source.nativeId,
    message: {
      id: messageId,
      account: home.source.account,
      author: message.authorId,
      writtenAt: message.writtenAt,
      threadId: message.threadId ?? undefined,
      parentId: task.kind === "post" ? task.parentId : undefined,
    },
  };
  const entries = await whenFree(() => journal.entries(report));
  return { steps: entries.map((entry) => ({ do: "record", entry })) };
}
