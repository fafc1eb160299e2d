import type { PostTask } from "../../envelope/delivery.ts";
import type { Call, Membership, Post, Topic } from "../../envelope/events.ts";
import { unreadableBody } from "../../envelope/fates.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { contentHash } from "../../lib/hash.ts";
import type { Room } from "../../links/topology.ts";
import { hasThread, type Message } from "../../store/messages.ts";
import { objectionTo } from "../shared/carries.ts";
import type { Dependencies } from "./decision.ts";
import { along, crosses, type Decision, routesAt } from "./decision.ts";

export type Relations = Pick<PostTask, "parentId" | "threadId">;

/** A line in the place of a post, with nothing of it that could have been the trouble. */
export function unreadable({ room, at, id, author }: Post): Post {
  return { kind: "post", room, at, id, author, body: unreadableBody() };
}

export async function relate(
  deps: Dependencies,
  room: Room,
  post: Post,
  find: (id: MessageId) => Promise<Message | undefined>,
): Promise<Relations> {
  const parent = post.replyTo && (await find(post.replyTo));
  const root = post.thread && (await find(post.thread));
  if (root) return { parentId: parent?.id, threadId: root.threadId ?? root.id };
  if (!parent) return {};
  if (parent.threadId !== null) return { parentId: parent.id, threadId: parent.threadId };
  // Where there are no threads, answering a thread's root is the only way to join it.
  const joins =
    !deps.connections.get(room.account)?.adapter.abilities.threads && (await deps.store.run(hasThread(parent.id)));
  return { parentId: parent.id, threadId: joins ? parent.id : undefined };
}

/** A post that no route carries is still recorded, so that its edits are recognised and need not wait. */
export function decidePost(room: Room, task: PostTask, revisedAt: number | null): Decision {
  const { post } = task;
  const routes = routesAt(room, post.at);
  const fates = along(room, routes, ({ rules }) => objectionTo(post, rules) ?? task);
  if (routes.length === 0) return { fates };
  return {
    fates,
    original: {
      roomId: room.id,
      nativeId: post.id,
      nativeThread: post.thread ?? null,
      authorId: post.author.id,
      writtenAt: post.at,
      revisedAt,
      hash: contentHash(post),
      threadId: task.threadId ?? null,
      fileCount: post.files?.length ?? 0,
      announcement: false,
    },
  };
}

const SWITCH = { membership: "membership", topic: "topics", call: "calls" } as const;

export function decideAnnouncement(room: Room, event: Membership | Topic | Call): Decision {
  const fates = along(room, routesAt(room, event.at), ({ rules }) => {
    if (!rules.mirror[SWITCH[event.kind]]) return "switched_off";
    return rules.ignores(event.author) ? "filtered" : { kind: "announcement", event };
  });
  return { fates, original: crosses(fates) ? noteOf(room, event) : undefined };
}

export const decideCommand = (room: Room, post: Post): Decision => ({
  fates: [{ ignored: "command" }],
  original: noteOf(room, post),
});

/** Records something that is no message to mirror, so that it is known again and its edits go nowhere. */
function noteOf(room: Room, event: Post | Membership | Topic | Call): Decision["original"] {
  return {
    roomId: room.id,
    nativeId: event.id,
    nativeThread: null,
    authorId: event.author.id,
    writtenAt: event.at,
    revisedAt: null,
    hash: 0,
    threadId: null,
    fileCount: 0,
    announcement: true,
  };
}
