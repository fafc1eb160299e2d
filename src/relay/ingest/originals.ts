import type { Call, Membership, Post, Topic } from "../../envelope/events.ts";
import type { MessageId } from "../../envelope/ids.ts";
import { isBlank } from "../../format/walk.ts";
import { hasThread, type Message } from "../../store/messages.ts";
import type { Context } from "../context.ts";
import { contentHash } from "../hash.ts";
import type { Rules } from "../rules.ts";
import type { PostTask } from "../task.ts";
import type { Room } from "../topology.ts";
import { along, type Decision, NOTHING, routesAt } from "./decision.ts";

export type Relations = Pick<PostTask, "parentId" | "threadId">;

/** Whether a route that was linked at the time carries this post. */
export function carries(rules: Rules, post: Post): boolean {
  const hasContent = !isBlank(post.body) || Boolean(post.files?.length) || (post.location && rules.mirror.locations);
  return Boolean(hasContent) && !rules.ignores(post.author, post.body);
}

export async function relate(
  context: Context,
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
    !context.account(room.account)?.adapter.abilities.threads && (await context.store.run(hasThread(parent.id)));
  return { parentId: parent.id, threadId: joins ? parent.id : undefined };
}

/** A post that no route carries is still recorded, so that its edits are recognised and need not wait. */
export function decidePost(context: Context, room: Room, task: PostTask, revisedAt: number | null): Decision {
  const { post } = task;
  const routes = routesAt(context, room, post.at);
  if (routes.length === 0) return NOTHING;
  return {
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
    tasks: along(
      routes.filter((route) => carries(route.rules, post)),
      task,
    ),
  };
}

const SWITCH = { membership: "membership", topic: "topics", call: "calls" } as const;

export function decideAnnouncement(context: Context, room: Room, event: Membership | Topic | Call): Decision {
  const routes = routesAt(context, room, event.at).filter(
    ({ rules }) => rules.mirror[SWITCH[event.kind]] && !rules.ignores(event.author),
  );
  if (routes.length === 0) return NOTHING;
  return { ...takeNote(room, event), tasks: along(routes, { kind: "announcement", event }) };
}

/** Records something that is no message to mirror, so that it is known again and its edits go nowhere. */
export function takeNote(room: Room, event: Post | Membership | Topic | Call): Decision {
  return {
    original: {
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
    },
  };
}
