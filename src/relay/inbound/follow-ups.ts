import type { Author, Delete, Edit, Pin, Post, Reaction } from "../../envelope/events.ts";
import { emojiKey } from "../../format/emoji-key.ts";
import { cleanName } from "../../format/names.ts";
import type { Room } from "../../links/topology.ts";
import { type Copy, type Message, updateCopy, updateMessage } from "../../store/messages.ts";
import { reactionsTo, type StoredReaction, saveReaction } from "../../store/reactions.ts";
import type { Context } from "../context.ts";
import { contentHash } from "../shared/hash.ts";
import { along, crosses, type Decision, ignore, isFuture, precedes, routesAt } from "./decision.ts";

/** An event about an earlier message. */
export type FollowUp = Edit | Delete | Reaction | Pin;

export interface Subject {
  readonly message: Message;
  /** Set when the event names one of our copies rather than the original. */
  readonly copy?: Copy;
}

const LONGEST_REACTION = 64;

export async function decideFollowUp(
  context: Context,
  room: Room,
  event: FollowUp,
  subject: Subject,
): Promise<Decision> {
  if (event.kind === "delete" && subject.copy && subject.copy.state !== "live")
    return ignore(subject.copy.state === "moderated" ? "duplicate" : "own");
  if (subject.message.deleted) return ignore(event.kind === "delete" ? "duplicate" : "deleted");
  switch (event.kind) {
    case "edit":
      return subject.copy ? ignore("unauthorized") : decideEdit(context, room, event, subject.message);
    case "delete":
      return subject.copy
        ? decideModeration(context, room, event, subject.message, subject.copy)
        : decideDelete(context, room, event.at, subject.message);
    case "reaction":
      return decideReaction(context, room, event, subject.message);
    case "pin":
      return decidePin(context, room, event, subject.message);
  }
}

export function changesContent(edit: Edit, message: Message): boolean {
  return contentHash(edit) !== message.hash || (edit.fileIds?.length ?? message.fileCount) < message.fileCount;
}

/** A post as history shows it, as an edit to what is recorded. */
export function asEdit(post: Post, at: number): Edit {
  const { room, id: target, author, body, tone, forwardedFrom } = post;
  const fileIds = post.files?.map((it) => it.id) ?? [];
  return { kind: "edit", room, at, target, author, body, tone, forwardedFrom, fileIds };
}

export function decideEdit(context: Context, room: Room, edit: Edit, message: Message): Decision {
  if (edit.author.id !== message.authorId) return ignore("unauthorized");
  if (message.announcement) return ignore("unsupported");
  if (message.revisedAt !== null && precedes(context, room, edit.at, message.revisedAt)) return ignore("stale");
  const fileCount = Math.min(message.fileCount, edit.fileIds?.length ?? message.fileCount);
  const statements = [updateMessage(message.id, { revisedAt: edit.at, hash: contentHash(edit), fileCount })];
  // A standing post may have lost a copy, which only its queue can tell.
  if (!edit.standing && !changesContent(edit, message))
    return { ...ignore("duplicate"), statements: edit.at === message.revisedAt ? [] : statements };
  const fates = along(room, routesAt(context, room, edit.at), ({ rules }) => {
    if (!rules.mirror.edits) return "switched_off";
    return rules.ignores(edit.author, edit.body) ? "filtered" : { kind: "edit", edit };
  });
  return { messageId: message.id, fates, statements };
}

export function decideDelete(context: Context, room: Room, at: number, message: Message): Decision {
  const routes = routesAt(context, room, at);
  const fates = along(room, routes, ({ rules }) => (rules.mirror.deletes ? { kind: "delete" } : "switched_off"));
  // A tally under the original is a message of ours, in the original's own room.
  const home = context.account(room.account)?.adapter.footers
    ? routes.find((route) => route.rules.mirror.deletes && route.target.routes.has(room.id))
    : undefined;
  return {
    messageId: message.id,
    fates,
    statements: [
      updateMessage(message.id, { deleted: true }),
      ...(home?.rules.mirror.reactions
        ? [context.tallies.touch({ messageId: message.id, roomId: room.id, sourceId: home.target.id })]
        : []),
    ],
  };
}

function decideModeration(context: Context, room: Room, event: Delete, message: Message, copy: Copy): Decision {
  // The route by which the copy came leads to its other parts.
  const routes = [...routesAt(context, room, event.at), context.topology.route(message.roomId, room.id) ?? []].flat();
  return {
    messageId: copy.messageId,
    fates: along(room, routes, ({ rules }) => {
      if (copy.role === "tally") return "unsupported";
      return rules.moderation ? { kind: "delete" } : "switched_off";
    }),
    statements: [updateCopy(room.id, copy.nativeId, { state: "moderated" })],
  };
}

async function decideReaction(context: Context, room: Room, event: Reaction, message: Message): Promise<Decision> {
  const emoji = /^\p{RGI_Emoji}$/v.test(event.emoji) ? event.emoji : cleanName(event.emoji, LONGEST_REACTION);
  const key = emojiKey(emoji);
  if (key === "") return ignore("empty");
  const known = (await context.store.run(reactionsTo(message.id))).find(
    (it) => it.roomId === room.id && it.userId === event.by && it.key === key,
  );
  if (known) {
    const isRepeat = event.id
      ? event.id === known.nativeId
      : event.at <= known.changedAt && event.added === known.active;
    if (isRepeat) return ignore("duplicate");
    if (precedes(context, room, event.at, known.changedAt)) return ignore("stale");
  }
  const reaction = { messageId: message.id, roomId: room.id, userId: event.by, key, emoji, nativeId: event.id ?? null };
  return changeReaction(
    context,
    room,
    { ...reaction, changedAt: event.at, active: event.added },
    known?.active ?? false,
    event.author,
  );
}

export function changeReaction(
  context: Context,
  room: Room,
  reaction: StoredReaction,
  wasActive: boolean,
  author?: Author,
): Decision {
  const { messageId, userId: by, emoji, active: added } = reaction;
  const fates = along(room, routesAt(context, room, reaction.changedAt), ({ rules, target }) => {
    if (!rules.mirror.reactions) return "switched_off";
    if (rules.ignores(author ?? { id: by })) return "filtered";
    if (context.account(target.account)?.adapter.footers) return "tallied";
    return { kind: "reaction", reaction: { emoji, by, added }, author };
  });
  if (!crosses(fates)) return { fates };
  if (added === wasActive) return { ...ignore("duplicate"), statements: [saveReaction(reaction)] };
  const tallies = fates.flatMap((fate) =>
    "tallied" in fate ? context.tallies.touch({ messageId, roomId: fate.route.target.id, sourceId: room.id }) : [],
  );
  return { messageId, fates, statements: [saveReaction(reaction), ...tallies] };
}

function decidePin(context: Context, room: Room, pin: Pin, message: Message): Decision {
  const last = message.pinChangedAt ?? -Infinity;
  if (pin.at === last && !isFuture(context, room, last)) return ignore("duplicate");
  // A stream that resumes by itself is in order, and its pins may be stamped by different servers.
  const mayBeLate = context.account(room.account)?.adapter.history !== undefined;
  if (mayBeLate && precedes(context, room, pin.at, last)) return ignore("stale");
  const fates = along(room, routesAt(context, room, pin.at), ({ rules, target }) => {
    const adapter = context.account(target.account)?.adapter;
    if (!rules.mirror.pins) return "switched_off";
    return (adapter?.pin ?? adapter?.journal) ? { kind: "pin", pin } : "unsupported";
  });
  return { messageId: message.id, fates, statements: [updateMessage(message.id, { pinChangedAt: pin.at })] };
}
