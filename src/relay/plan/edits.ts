import type { Step } from "../../envelope/delivery.ts";
import type { Edit, Post } from "../../envelope/events.ts";
import type { Placement, Sent } from "../../envelope/outgoing.ts";
import { isBlank } from "../../format/tree.ts";
import { whenFree } from "../../lib/event-loop.ts";
import { contentHash } from "../../lib/hash.ts";
import { failedPost, forgetFailures, updateDelivery } from "../../store/deliveries.ts";
import { type Copy, copiesIn, messageById, updateCopy } from "../../store/messages.ts";
import { attribute, composeText } from "./compose.ts";
import type { Draft, PlanContext } from "./context.ts";
import { asSent, isLive, removals, textsAmong } from "./copies.ts";
import { overflowSteps, reviseOverflow, shareOf } from "./overflow.ts";
import { type Parts, partHash } from "./parts.ts";
import { currentTally } from "./reactions.ts";
import { fileLabel } from "./wording.ts";

export function withEdit(post: Post, { body, tone, fileIds }: Edit): Post {
  const kept = fileIds && new Set(fileIds);
  return { ...post, body, tone, files: post.files?.filter((file) => kept?.has(file.id) ?? true) };
}

export async function planDelete({ store, route, messageId }: PlanContext): Promise<Draft> {
  const roomId = route.target.id;
  const copies = await store.run(copiesIn(messageId, roomId));
  const { steps, statements } = removals(copies.filter(isLive));
  // Only moderation sends a delete to the original's own room.
  const message = route.rules.moderation ? await store.run(messageById(messageId)) : undefined;
  const original: Sent[] = message?.roomId === roomId && !message.deleted ? [{ id: message.nativeId }] : [];
  return {
    steps: [...steps, ...original.map((target): Step => ({ do: "remove", target }))],
    statements: [...statements, forgetFailures(messageId, roomId)],
  };
}

export async function planEdit(context: PlanContext, edit: Edit): Promise<Draft> {
  const { store, route, messageId } = context;
  const [message, copies, failed] = await Promise.all([
    store.run(messageById(messageId)),
    store.run(copiesIn(messageId, route.target.id)),
    store.run(failedPost(messageId, route.target.id)),
  ]);
  // Otherwise a newer edit is further down the queue.
  if (!message || message.hash !== (await whenFree(() => contentHash(edit)))) return { steps: [] };
  if (edit.standing) return planWidget(context, edit, copies);
  // If the operator retries a post that was given up, it should arrive as it now stands.
  const refreshed =
    failed?.task.kind === "post"
      ? [updateDelivery(failed.id, { task: { ...failed.task, post: withEdit(failed.task.post, edit) } })]
      : [];
  if (!copies.some(isLive)) return { steps: [], statements: refreshed };

  const texts = textsAmong(copies);
  const marked = texts[0];
  const marks = { lateSince: marked?.late ? message.writtenAt : undefined, orphan: marked?.orphan };
  const files = copies.filter((copy) => isLive(copy) && copy.fileId !== null);
  const dropped = files.filter(({ fileId }) => edit.fileIds?.every((id) => id !== fileId));
  // Files that lose their caption may still need a line for their author's name. Their own names are not stored.
  const needsLabel = marked && files.length > dropped.length && !context.adapter.files?.namesAuthor;
  const body = needsLabel && isBlank(edit.body) ? fileLabel([]) : edit.body;
  const author = attribute(context, edit.author);
  const parts = await whenFree(() => composeText(context, author, { ...edit, body }, marks));
  const placement = placeAfter(texts.at(-1) ?? copies[0], message.revisedAt ?? message.writtenAt);
  const rest = reviseOverflow(overflowSteps(parts.rest, author, placement), copies);
  const surplus = removals([...texts.slice(parts.length).filter(isLive), ...dropped, ...rest.outdated]);
  const rewrites = await rewrite(context, placement, parts, texts, copies);
  // An earlier, shorter edit may have been given up before it removed these.
  const spared = texts
    .slice(0, parts.length)
    .flatMap((copy) => (copy.state === "removing" ? updateCopy(copy.roomId, copy.nativeId, { state: "live" }) : []));
  return {
    steps: [...rewrites, ...surplus.steps, ...rest.missing],
    statements: [...surplus.statements, ...spared, ...refreshed],
  };
}

/** Where the parts go that an edit adds. */
function placeAfter(previous: Copy | undefined, writtenAt: number): Placement {
  const root = previous?.nativeThread;
  return { thread: previous && root ? { root, latest: previous.nativeId, broadcast: false } : undefined, writtenAt };
}

/** The parts as the copy should show them: the last holds the tally. */
async function withTally(context: PlanContext, parts: Parts) {
  const footer = context.adapter.footers && (await currentTally(context));
  return parts.map((part, position) => {
    const last = position === parts.length - 1;
    return { part: last && footer ? { ...part, footer } : part, hash: partHash(part, last), position };
  });
}

async function rewrite(
  context: PlanContext,
  placement: Placement,
  parts: Parts,
  texts: Copy[],
  copies: Copy[],
): Promise<Step[]> {
  const wanted = await withTally(context, parts);
  const moderated = copies.some((copy) => copy.state === "moderated" && copy.role !== "tally");
  const at = placement.writtenAt;
  const share = shareOf(parts, context.settings.delivery.max_parts);
  return wanted.flatMap(({ part, hash, position }): Step[] => {
    const copy = texts[position];
    if (copy) return isLive(copy) && copy.hash !== hash ? [{ do: "edit", target: asSent(copy), part, hash, at }] : [];
    // What a moderator has deleted must not come back as a new part.
    if (moderated) return [];
    return [{ do: "send", part, placement, slot: { role: "text", position, hash }, ...share }];
  });
}

/** Brings a room's copy of a widget up to date: in place where it can be, and otherwise with a new message. */
async function planWidget(context: PlanContext, edit: Edit, copies: readonly Copy[]): Promise<Draft> {
  const { route, messageId } = context;
  const author = attribute(context, edit.author);
  const parts = composeText(context, author, edit);
  const placement = { writtenAt: edit.at };
  const { outdated, missing } = reviseOverflow(overflowSteps(parts.rest, author, placement), copies);
  const rest = [...outdated.map((copy): Step => ({ do: "remove", target: asSent(copy), optional: true })), ...missing];
  const wanted = await withTally(context, parts);
  const shown = copies.filter((copy) => copy.role === "text" && copy.state !== "removed");
  const isWhole = shown.length === wanted.length && shown.every((copy) => copy.state === "live");
  if (isWhole && shown.every((copy, index) => copy.hash === wanted[index]?.hash)) return { steps: rest };

  const anew: Step[] = [
    ...shown.flatMap((copy): Step[] => [
      { do: "pin", target: copy.nativeId, pinned: false, optional: true },
      { do: "remove", target: asSent(copy), optional: true },
    ]),
    ...wanted.map(({ part, ...slot }): Step => ({ do: "send", part, placement, slot: { role: "text", ...slot } })),
    { do: "pin-copy" },
  ];
  const [[copy], [only, ...more]] = [shown, wanted];
  const inPlace = isWhole && copy && only && more.length === 0;
  return {
    steps: inPlace
      ? [{ do: "edit", target: asSent(copy), part: only.part, hash: only.hash, instead: anew }, ...rest]
      : [...anew, ...rest],
    statements: [forgetFailures(messageId, route.target.id)],
  };
}
