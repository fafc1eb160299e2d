import type { Edit, Post } from "../../envelope/events.ts";
import type { Placement, TextPart } from "../../envelope/outgoing.ts";
import { isBlank } from "../../format/walk.ts";
import { digest } from "../hash.ts";
import type { PostTask, Slot, Step } from "../task.ts";
import { attribute, composeText, type Marks, type Scene } from "./compose.ts";
import type { Position } from "./placement.ts";
import { cleanLocation, fileLabel, fileName, fileNotice, mapLink } from "./wording.ts";

/** The last part also holds the tally, so it needs an edit when it stops being the last. */
export const partHash = (part: TextPart, last: boolean): number => digest([part.body, part.tone, last]);

export function withEdit(post: Post, { body, tone, fileIds }: Edit): Post {
  return { ...post, body, tone, files: post.files?.filter((file) => fileIds?.includes(file.id) ?? true) };
}

function isLate({ context, route }: Scene, { post, straggler }: PostTask): boolean {
  const age = context.platformTime(route.source) - post.at;
  return !post.standing && (straggler === true || age > context.config.delivery.late_after);
}

/** A post's copy is its text, then its location, then each of its files. */
export function postSteps(scene: Scene, task: PostTask, position: Position): Step[] {
  const { route, adapter } = scene;
  const { post } = task;
  const author = attribute(scene, post.author);
  const late = isLate(scene, task);
  const marks: Marks = { lateSince: late ? post.at : undefined, orphan: position.orphan, quote: position.quote };
  const placement: Placement = {
    replyTo: position.replyTo,
    thread: position.thread,
    writtenAt: post.at,
    trail: task.trail,
  };
  const steps: Step[] = [];

  const say = (content: Pick<Post, "body" | "tone">, slot: Pick<Slot, "role" | "fileId">, firstPosition = 0): void => {
    const marked = steps.length === 0;
    const forwardedFrom = marked ? post.forwardedFrom : undefined;
    const parts = composeText(
      scene,
      author,
      { body: content.body, tone: content.tone, forwardedFrom },
      marked ? marks : {},
    );
    for (const [index, part] of parts.entries()) {
      const hash = partHash(part, index === parts.length - 1);
      steps.push({
        do: "send",
        part,
        placement: index === 0 ? placement : { ...placement, replyTo: undefined },
        slot: { ...slot, position: firstPosition + index, hash, late, orphan: position.orphan },
      });
    }
  };

  const files = (post.files ?? []).map((file) => ({ ...file, name: fileName(file) }));
  const sendsFiles = route.rules.mirror.files && adapter.files !== undefined;
  const location = route.rules.mirror.locations && post.location && cleanLocation(post.location);
  const hasMarks = late || position.orphan || post.forwardedFrom !== undefined;

  say(post, { role: "text" });
  if (location && adapter.abilities.locations && !(hasMarks && steps.length === 0)) {
    steps.push({
      do: "send",
      part: { kind: "location", author, location },
      placement,
      slot: { role: "location", position: 0 },
    });
  } else if (location) say({ body: mapLink(location) }, { role: "location" });
  if (isBlank(post.body) && files.length > 0 && sendsFiles && (hasMarks || !adapter.files?.namesAuthor)) {
    say({ body: fileLabel(files) }, { role: "label" });
  }
  for (const [index, file] of files.entries()) {
    const slot = { role: "file", position: index, fileId: file.id } as const;
    if (sendsFiles) steps.push({ do: "file", file, author, placement, slot });
    else say({ body: fileNotice(file, "this bridge does not carry files") }, slot, index);
  }
  return post.standing ? [...steps, { do: "pin-copy" }] : steps;
}
