import type { Adapter } from "../../envelope/adapter.ts";
import type { PostTask, Slot, Step, Task } from "../../envelope/delivery.ts";
import type { Placement } from "../../envelope/outgoing.ts";
import { plain } from "../../format/tree.ts";
import { whenFree } from "../../lib/event-loop.ts";
import type { Statement } from "../../store/db.ts";
import { queuedAmendments } from "../../store/deliveries.ts";
import { type Copy, copiesIn, presenceIn } from "../../store/messages.ts";
import { planDelete, planEdit } from "./amendments.ts";
import { attribute, composeText, type PlanContext } from "./compose.ts";
import { isLateLine } from "./late.ts";
import { isLight, splitToFit } from "./parts.ts";
import { place } from "./placement.ts";
import { postSteps, withEdit } from "./posts.ts";
import { planReaction, planTally } from "./reactions.ts";
import { textSteps } from "./rest.ts";
import { announcement } from "./wording.ts";

/** A task as the requests that carry it out on one platform, with each missing ability's fallback chosen. */
export interface Draft {
  readonly steps: readonly Step[];
  /** Committed with the mark, before the first step. */
  readonly statements?: readonly Statement[];
}

export async function planTask(context: PlanContext, task: Exclude<Task, { kind: "notice" }>): Promise<Draft> {
  const { store, connections, settings, route, messageId } = context;
  switch (task.kind) {
    case "post":
      return planPost(context, task);
    case "edit":
      return planEdit(context, task.edit);
    case "delete":
      return planDelete(context);
    case "reaction":
      return planReaction(context, task);
    case "tally":
      return planTally(context);
    case "pin": {
      const target = (await store.run(presenceIn(messageId, route.target.id)))?.nativeId;
      return { steps: target && context.adapter.pin ? [{ do: "pin", target, pinned: task.pin.pinned }] : [] };
    }
    case "announcement": {
      const { event } = task;
      const body = announcement(event, connections.platformTitle(route.source.account));
      const parts = composeText(context, attribute(context, event.author), { body, tone: "notice" });
      return { steps: textSteps(parts, { writtenAt: event.at }, settings.delivery.max_parts) };
    }
  }
}

/** The plan for a new post that needs nothing from the store, so that its mark can ride on another commit. */
export function planAtOnce(context: PlanContext, task: Task): readonly Step[] | undefined {
  if (task.kind !== "post" || (task.post.replyTo ?? task.post.thread) || !isLight(task.post.body)) return undefined;
  return postSteps(context, task, {});
}

/** Takes in the edits that are queued behind the post, and leaves out what an earlier try has already sent. */
async function planPost(context: PlanContext, task: PostTask): Promise<Draft> {
  const { store, route, messageId } = context;
  const [amendments, sent] = await Promise.all([
    store.run(queuedAmendments(messageId, route.target.id)),
    store.run(copiesIn(messageId, route.target.id)),
  ]);
  let { post } = task;
  for (const { task: later } of amendments) {
    if (later.kind === "delete") return { steps: [] };
    if (later.kind === "edit") post = withEdit(post, later.edit);
  }
  const position = await place(context, task);
  const steps = await whenFree(() => postSteps(context, { ...task, post }, position));
  // A file's position changes when an edit removes one before it.
  const isCopyOf = ({ role, position, fileId }: Slot, copy: Copy): boolean =>
    copy.role === role &&
    (fileId === undefined ? copy.position === position : copy.fileId === fileId && !isLateLine(copy));
  const isSent = (step: Step): boolean => "slot" in step && sent.some((copy) => isCopyOf(step.slot, copy));
  return { steps: steps.filter((step) => !isSent(step)) };
}

export function planNotice(
  adapter: Adapter,
  { text, about }: Extract<Task, { kind: "notice" }>,
  now: number,
  maxParts = Number.POSITIVE_INFINITY,
): Draft {
  const { replies, threads } = adapter.abilities;
  const root = about?.thread ?? (replies ? undefined : about?.id);
  const placement: Placement = {
    replyTo: replies ? about?.id : undefined,
    thread: about && root && threads ? { root, latest: about.id, broadcast: false } : undefined,
    writtenAt: now,
  };
  const parts = splitToFit(adapter, { kind: "text", body: plain(text), tone: "notice" }, maxParts);
  return { steps: textSteps(parts, placement, maxParts) };
}
