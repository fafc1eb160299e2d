import type { Task } from "../../envelope/delivery.ts";
import { Failure, problemOf, SourceUnavailable } from "../../envelope/failure.ts";
import { contentHash } from "../../lib/hash.ts";
import { messageById } from "../../store/messages.ts";
import { carries } from "../shared/carries.ts";
import type { PlanContext } from "./context.ts";

/**
 * A task that the operator has retried, with its words as they stand in the source now; undefined if none do.
 * Its author may have edited or deleted them while nobody listened, as when the rooms were not linked.
 */
export async function refetch<T extends Task>(
  { store, connections, route, messageId }: PlanContext,
  task: T,
  signal: AbortSignal,
): Promise<T | undefined> {
  if (task.kind !== "post" && task.kind !== "edit") return task;
  const message = await store.run(messageById(messageId));
  if (!message || message.deleted) return undefined;
  const source = connections.get(route.source.account);
  if (source?.adapter.abilities.keepsNothing) return task;
  const title = connections.platformTitle(route.source.account);
  if (!source?.connected) throw new SourceUnavailable(`${title} cannot be asked how the message stands now`);
  // A room that has moved keeps its older messages under its older id.
  const { room } = task.kind === "post" ? task.post : task.edit;
  const fetchFrom = (place: typeof room) =>
    source.adapter.fetchPost(place, message.nativeId, signal, message.nativeThread ?? undefined);
  const now = await fetchFrom(route.source.nativeId)
    .then((post) => post ?? (room === route.source.nativeId ? undefined : fetchFrom(room)))
    .catch((error: unknown) => {
      if (!(error instanceof Failure)) throw error;
      throw new SourceUnavailable(`${title} did not say how the message stands now: ${problemOf(error).reason}`);
    });
  if (!now || !carries(route.rules, now)) return undefined;
  if (task.kind === "edit") return contentHash(now) === contentHash(task.edit) ? task : undefined;
  return { ...task, post: { ...task.post, body: now.body, tone: now.tone, files: now.files } };
}
