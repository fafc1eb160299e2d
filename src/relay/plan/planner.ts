import type { Adapter } from "../../envelope/adapter.ts";
import type { Delivery, PostTask, Slot, Step, Task } from "../../envelope/delivery.ts";
import type { FileRef, Post } from "../../envelope/events.ts";
import type { Placement } from "../../envelope/outgoing.ts";
import { isBlank, plain } from "../../format/tree.ts";
import { whenFree } from "../../lib/event-loop.ts";
import { queuedAmendments } from "../../store/deliveries.ts";
import { type Copy, copiesIn, presenceIn } from "../../store/messages.ts";
import { attribute, composeText, type Marks } from "./compose.ts";
import { type Draft, type PlanContext, type PlanDependencies, planContext } from "./context.ts";
import { planDelete, planEdit, withEdit } from "./edits.ts";
import { planEntries } from "./journal.ts";
import { isLateLine } from "./late.ts";
import { OTHER_OVERFLOW, overflowSteps, shareOf, textSteps } from "./overflow.ts";
import { isLight, partHash, splitToFit } from "./parts.ts";
import { type Position, place } from "./placement.ts";
import { planReaction, planTally } from "./reactions.ts";
import { refetch } from "./refetch.ts";
import { announcement, cleanLocation, fileLabel, fileName, fileNotice, filesNotice, mapLink } from "./wording.ts";

/** No platform lets a post have so many. A hook may, if `webhooks.max_attachments` says so. */
const MOST_FILES = 50;

/** The steps of a new post that needs nothing from the store, so that they can be stored by another commit. */
export function planAtOnce(deps: PlanDependencies, delivery: Delivery): readonly Step[] | undefined {
  const { task } = delivery;
  if (task.kind !== "post" || (task.post.replyTo ?? task.post.thread) || !isLight(task.post.body)) return undefined;
  const context = planContext(deps, delivery);
  return context && !context.adapter.journal ? postSteps(context, task, {}) : undefined;
}

/** The steps of any delivery. There are none if it has become needless. */
export async function planDelivery(
  deps: PlanDependencies,
  delivery: Delivery,
  { adapter, isLate, signal }: { adapter: Adapter; isLate: boolean; signal: AbortSignal },
): Promise<Draft> {
  if (delivery.task.kind === "notice")
    return planNotice(adapter, delivery.task, deps.clock.now(), deps.settings.delivery.max_parts);
  const context = planContext(deps, delivery);
  const task = context && delivery.retried ? await refetch(context, delivery.task, signal) : delivery.task;
  if (!context || !task) return { steps: [] };
  if (adapter.journal) return planEntries(context, adapter.journal, { ...delivery, task });
  return planTask(context, task.kind === "post" && isLate ? { ...task, straggler: true } : task);
}

async function planTask(context: PlanContext, task: Exclude<Task, { kind: "notice" }>): Promise<Draft> {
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

/** A post's copy is its text with the rest of that, then its location, then each of its files. */
function postSteps(context: PlanContext, task: PostTask, position: Position): Step[] {
  const { route, adapter } = context;
  const { post } = task;
  const author = attribute(context, post.author);
  const late = isLatePost(context, task);
  const marks: Marks = { lateSince: late ? post.at : undefined, orphan: position.orphan, quote: position.quote };
  const { replyTo, thread } = position;
  const placement: Placement = { replyTo, thread, writtenAt: post.at, trail: task.trail };
  const steps: Step[] = [];

  const { delivery, webhooks } = context.settings;
  let said = 0;

  const say = (content: Pick<Post, "body" | "tone">, slot: Omit<Slot, "hash">, restAt?: number): void => {
    const marked = steps.length === 0;
    const forwardedFrom = marked ? post.forwardedFrom : undefined;
    const room = Math.max(1, delivery.max_parts - said);
    const { body, tone } = content;
    const parts = composeText(context, author, { body, tone, forwardedFrom }, marked ? marks : {}, room);
    for (const [index, part] of parts.entries()) {
      const hash = partHash(part, index === parts.length - 1);
      steps.push({
        do: "send",
        part,
        placement: index === 0 ? placement : { ...placement, replyTo: undefined },
        slot: { ...slot, position: slot.position + index, hash, late, orphan: position.orphan },
        ...shareOf(parts, room),
      });
    }
    said += parts.length;
    steps.push(...overflowSteps(parts.rest, author, placement, restAt));
  };

  const files = post.files ?? [];
  const sendsFiles = route.rules.mirror.files && adapter.files !== undefined;
  const sent = files.slice(0, sendsFiles ? Math.max(MOST_FILES, webhooks.max_attachments) : 0);
  const location = route.rules.mirror.locations && post.location && cleanLocation(post.location);
  const hasMarks = late || position.orphan || post.forwardedFrom !== undefined;

  say(post, { role: "text", position: 0 });
  if (location && adapter.abilities.locations && !(hasMarks && steps.length === 0)) {
    const part = { kind: "location", author, location } as const;
    steps.push({ do: "send", part, placement, slot: { role: "location", position: 0 } });
  } else if (location) say({ body: mapLink(location) }, { role: "location", position: 0 });
  if (isBlank(post.body) && sent.length > 0 && (hasMarks || !adapter.files?.namesAuthor)) {
    say({ body: fileLabel(sent) }, { role: "label", position: 0 });
  }
  const slotOf = (file: FileRef, index: number): Slot => ({ role: "file", position: index, fileId: file.id });
  for (const [index, file] of sent.entries()) {
    steps.push({ do: "file", file: { ...file, name: fileName(file) }, author, placement, slot: slotOf(file, index) });
  }
  const unsent = files.slice(sent.length);
  const reason = sendsFiles ? "the post has too many files" : "this bridge does not carry files";
  if (unsent.length > Math.max(1, delivery.max_parts - said)) {
    say({ body: filesNotice(unsent, reason) }, { role: "file", position: sent.length }, OTHER_OVERFLOW);
  } else {
    for (const [index, file] of unsent.entries()) {
      say({ body: fileNotice(file, reason) }, slotOf(file, sent.length + index));
    }
  }
  return post.standing ? [...steps, { do: "pin-copy" }] : steps;
}

function isLatePost({ connections, settings, route }: PlanContext, { post, straggler }: PostTask): boolean {
  const age = connections.platformTime(route.source) - post.at;
  return !post.standing && (straggler === true || age > settings.delivery.late_after);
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
