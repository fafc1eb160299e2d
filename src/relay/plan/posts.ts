import type { PostTask, Slot, Step } from "../../envelope/delivery.ts";
import type { Edit, FileRef, Post } from "../../envelope/events.ts";
import type { Placement, TextPart } from "../../envelope/outgoing.ts";
import { isBlank } from "../../format/walk.ts";
import { digest } from "../../lib/hash.ts";
import { attribute, composeText, type Marks, type PlanContext } from "./compose.ts";
import type { Position } from "./placement.ts";
import { OTHER_REST, restSteps, shareOf } from "./rest.ts";
import { cleanLocation, fileLabel, fileName, fileNotice, filesNotice, mapLink } from "./wording.ts";

/** No platform lets a post have so many. A hook may, if `webhooks.max_attachments` says so. */
const MOST_FILES = 50;

/** The last part also holds the tally, so it needs an edit when it stops being the last. */
export const partHash = (part: TextPart, last: boolean): number => digest([part.body, part.tone, last]);

export function withEdit(post: Post, { body, tone, fileIds }: Edit): Post {
  const kept = fileIds && new Set(fileIds);
  return { ...post, body, tone, files: post.files?.filter((file) => kept?.has(file.id) ?? true) };
}

function isLate({ connections, settings, route }: PlanContext, { post, straggler }: PostTask): boolean {
  const age = connections.platformTime(route.source) - post.at;
  return !post.standing && (straggler === true || age > settings.delivery.late_after);
}

/** A post's copy is its text with the rest of that, then its location, then each of its files. */
export function postSteps(context: PlanContext, task: PostTask, position: Position): Step[] {
  const { route, adapter } = context;
  const { post } = task;
  const author = attribute(context, post.author);
  const late = isLate(context, task);
  const marks: Marks = { lateSince: late ? post.at : undefined, orphan: position.orphan, quote: position.quote };
  const placement: Placement = {
    replyTo: position.replyTo,
    thread: position.thread,
    writtenAt: post.at,
    trail: task.trail,
  };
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
    steps.push(...restSteps(parts.rest, author, placement, restAt));
  };

  const files = post.files ?? [];
  const sendsFiles = route.rules.mirror.files && adapter.files !== undefined;
  const sent = files.slice(0, sendsFiles ? Math.max(MOST_FILES, webhooks.max_attachments) : 0);
  const location = route.rules.mirror.locations && post.location && cleanLocation(post.location);
  const hasMarks = late || position.orphan || post.forwardedFrom !== undefined;

  say(post, { role: "text", position: 0 });
  if (location && adapter.abilities.locations && !(hasMarks && steps.length === 0)) {
    steps.push({
      do: "send",
      part: { kind: "location", author, location },
      placement,
      slot: { role: "location", position: 0 },
    });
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
    say({ body: filesNotice(unsent, reason) }, { role: "file", position: sent.length }, OTHER_REST);
  } else {
    for (const [index, file] of unsent.entries()) {
      say({ body: fileNotice(file, reason) }, slotOf(file, sent.length + index));
    }
  }
  return post.standing ? [...steps, { do: "pin-copy" }] : steps;
}
