import type { PostTask } from "../../envelope/delivery.ts";
import { Failure } from "../../envelope/failure.ts";
import type { Placement } from "../../envelope/outgoing.ts";
import { cleanName } from "../../format/names.ts";
import { writeText } from "../../format/text.ts";
import { plain, type RichText } from "../../format/tree.ts";
import { isPostStuck } from "../../store/deliveries.ts";
import { copiesIn, latestInThread, presenceIn } from "../../store/messages.ts";
import { carries } from "../shared/carries.ts";
import type { Marks } from "./compose.ts";
import type { PlanContext } from "./context.ts";

const LONGEST_QUOTE = 200;
const QUOTE_WAIT_MS = 5000;

export type Position = Pick<Placement, "replyTo" | "thread"> & Pick<Marks, "orphan" | "quote">;

/** Where a reply goes on the target, by whichever of replies and threads that has. */
export async function place(context: PlanContext, { post, parentId, threadId }: PostTask): Promise<Position> {
  const { store, route, adapter, messageId } = context;
  if (!(post.replyTo ?? post.thread) || !route.rules.mirror.threads) return {};
  const roomId = route.target.id;
  const [parent, root, latest] = await Promise.all([
    parentId === undefined ? undefined : store.run(presenceIn(parentId, roomId)),
    threadId === undefined ? undefined : store.run(presenceIn(threadId, roomId)),
    threadId === undefined ? undefined : store.run(latestInThread(threadId, roomId, messageId)),
  ]);
  const { replies, threads } = adapter.abilities;
  if (!threads) {
    const replyTo = (parent ?? latest ?? root)?.nativeId;
    return replyTo && replies ? { replyTo } : orphan(context, post, parentId ?? threadId);
  }
  // A thread outlives its root, and a platform without replies puts a reply in its parent's thread.
  const anchor = root ?? [latest, parent].find((it) => it?.nativeThread) ?? (replies ? undefined : parent);
  const replyTo = replies ? parent?.nativeId : undefined;
  if (!anchor) return replyTo ? { replyTo } : orphan(context, post, parentId ?? threadId);
  const thread = {
    root: anchor.nativeThread ?? anchor.nativeId,
    latest: (latest ?? anchor).nativeId,
    broadcast: post.broadcast ?? false,
  };
  return { replyTo, thread };
}

async function orphan(context: PlanContext, post: PostTask["post"], parentId: number | undefined): Promise<Position> {
  const isWithheld = parentId !== undefined && (await mustNotQuote(context, parentId));
  return { orphan: true, quote: isWithheld ? undefined : await quoteParent(context, post) };
}

/** Words that were deleted here must not come back, and words that the room does not take would stop the reply too. */
async function mustNotQuote({ store, route }: PlanContext, parentId: number): Promise<boolean> {
  const roomId = route.target.id;
  return (await store.run(copiesIn(parentId, roomId))).length > 0 || store.run(isPostStuck(parentId, roomId));
}

/** The store holds no text, so the parent is fetched. It is shown only if this route would have carried it. */
async function quoteParent(
  { connections, topology, route }: PlanContext,
  post: PostTask["post"],
): Promise<RichText | undefined> {
  const { source } = route;
  const account = connections.get(source.account);
  const id = post.replyTo ?? post.thread;
  if (!id || !account?.connected) return undefined;
  try {
    const signal = AbortSignal.timeout(QUOTE_WAIT_MS);
    const parent = await account.adapter.fetchPost(source.nativeId, id, signal, post.replyTo && post.thread);
    if (!parent || topology.isOurs(source, parent.author.id, parent.at) || !carries(route.rules, parent))
      return undefined;
    if (parent.at < route.start) return undefined;
    const words = writeText(parent.body);
    const shortened = cleanName(words, LONGEST_QUOTE) + (words.length > LONGEST_QUOTE ? "…" : "");
    return shortened ? plain(`${cleanName(parent.author.name, 60)} wrote “${shortened}”`) : undefined;
  } catch (error) {
    // The reply matters more than its quote.
    if (error instanceof Failure || (error instanceof Error && /Abort|Timeout/.test(error.name))) return undefined;
    throw error;
  }
}
