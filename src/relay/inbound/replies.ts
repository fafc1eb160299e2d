import type { PostTask } from "../../envelope/delivery.ts";
import type { Post } from "../../envelope/events.ts";
import type { MessageId } from "../../envelope/ids.ts";
import type { Room } from "../../links/topology.ts";
import { hasThread, type Message, resolveMessage } from "../../store/messages.ts";
import type { Dependencies, Read } from "./decision.ts";

/** The recorded message that a post answers, and the thread that it joins. */
export async function findRelations(
  { connections, queues, store }: Dependencies,
  read: Read,
  room: Room,
  post: Post,
): Promise<Pick<PostTask, "parentId" | "threadId">> {
  // Someone can answer a copy before we have recorded it, so a miss waits for the send that is under way.
  const find = async (id: MessageId): Promise<Message | undefined> => {
    const recorded = queues.stepRecorded(room.id);
    const found = await read(resolveMessage(room.id, id));
    if (found || !recorded) return found?.message;
    await recorded();
    return (await read(resolveMessage(room.id, id)))?.message;
  };
  const parent = post.replyTo && (await find(post.replyTo));
  const root = post.thread && (await find(post.thread));
  if (root) return { parentId: parent?.id, threadId: root.threadId ?? root.id };
  if (!parent) return {};
  if (parent.threadId !== null) return { parentId: parent.id, threadId: parent.threadId };
  // Where there are no threads, answering a thread's root is the only way to join it.
  const joins = !connections.get(room.account)?.adapter.abilities.threads && (await store.run(hasThread(parent.id)));
  return { parentId: parent.id, threadId: joins ? parent.id : undefined };
}
