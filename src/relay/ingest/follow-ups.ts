import type { Author, Delete, Edit, Pin, Reaction } from "../../envelope/events.ts";
import { emojiKey } from "../../format/emoji-key.ts";
import { cleanName } from "../../format/names.ts";
import { type Copy, type Message, updateCopy, updateMessage } from "../../store/messages.ts";
import { reactionsTo, type StoredReaction, saveReaction } from "../../store/reactions.ts";
import type { Context } from "../context.ts";
import { contentHash } from "../hash.ts";
import type { Room } from "../topology.ts";
import { along, type Decision, NOTHING, precedes, routesAt } from "./decision.ts";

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
  if (subject.message.deleted) return NOTHING;
  switch (event.kind) {
    case "edit":
      return subject.copy ? NOTHING : decideEdit(context, room, event, subject.message);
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

export function decideEdit(context: Context, room: Room, edit: Edit, message: Message): Decision {
  if (edit.author.id !== message.authorId || message.announcement) return NOTHING;
  if (message.revisedAt !== null && precedes(context, room, edit.at, message.revisedAt)) return NOTHING;
  const fileCount = Math.min(message.fileCount, edit.fileIds?.length ?? message.fileCount);
  const routes = routesAt(context, room, edit.at).filter(
    ({ rules }) => rules.mirror.edits && !rules.ignores(edit.author, edit.body),
  );
  return {
    messageId: message.id,
    // A standing post may have lost a copy, which only its lane can tell.
    tasks: edit.standing || changesContent(edit, message) ? along(routes, { kind: "edit", edit }) : [],
    statements: [updateMessage(message.id, { revisedAt: edit.at, hash: contentHash(edit), fileCount })],
  };
}

export function decideDelete(context: Context, room: Room, at: number, message: Message): Decision {
  const routes = routesAt(context, room, at).filter(({ rules }) => rules.mirror.deletes);
  const tasks = along(routes, { kind: "delete" });
  // A tally under the original is a message of ours, in the original's own room.
  const home = context.account(room.account)?.adapter.footers
    ? routes.find((route) => route.target.routes.has(room.id))
    : undefined;
  return {
    messageId: message.id,
    tasks,
    statements: [
      updateMessage(message.id, { deleted: true }),
      ...(home?.rules.mirror.reactions
        ? [context.tallies.touch({ messageId: message.id, roomId: room.id, sourceId: home.target.id })]
        : []),
    ],
  };
}

function decideModeration(context: Context, room: Room, event: Delete, message: Message, copy: Copy): Decision {
  if (copy.state !== "live") return NOTHING;
  // The route by which the copy came leads to its other parts.
  const routes = [...routesAt(context, room, event.at), context.topology.route(message.roomId, room.id) ?? []]
    .flat()
    .filter(({ rules }) => rules.moderation && copy.role !== "tally");
  return {
    messageId: copy.messageId,
    tasks: along(routes, { kind: "delete" }),
    statements: [updateCopy(room.id, copy.nativeId, { state: "moderated" })],
  };
}

async function decideReaction(context: Context, room: Room, event: Reaction, message: Message): Promise<Decision> {
  const emoji = /^\p{RGI_Emoji}$/v.test(event.emoji) ? event.emoji : cleanName(event.emoji, LONGEST_REACTION);
  const key = emojiKey(emoji);
  if (key === "") return NOTHING;
  const known = (await context.store.run(reactionsTo(message.id))).find(
    (it) => it.roomId === room.id && it.userId === event.by && it.key === key,
  );
  if (known && (precedes(context, room, event.at, known.changedAt) || (event.id && event.id === known.nativeId)))
    return NOTHING;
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
  const routes = routesAt(context, room, reaction.changedAt).filter(
    ({ rules }) => rules.mirror.reactions && !rules.ignores(author ?? { id: by }),
  );
  if (routes.length === 0) return NOTHING;
  const affected = added === wasActive ? [] : routes;
  const tallied = affected.filter(({ target }) => context.account(target.account)?.adapter.footers);
  return {
    messageId,
    tasks: along(
      affected.filter((route) => !tallied.includes(route)),
      { kind: "reaction", reaction: { emoji, by, added }, author },
    ),
    statements: [
      saveReaction(reaction),
      ...tallied.map(({ target }) => context.tallies.touch({ messageId, roomId: target.id, sourceId: room.id })),
    ],
  };
}

function decidePin(context: Context, room: Room, pin: Pin, message: Message): Decision {
  const last = message.pinChangedAt ?? -Infinity;
  // A stream that resumes by itself is in order, and its pins may be stamped by different servers.
  const mayBeLate = context.account(room.account)?.adapter.history !== undefined;
  if (pin.at === last || (mayBeLate && precedes(context, room, pin.at, last))) return NOTHING;
  const routes = routesAt(context, room, pin.at).filter(({ rules, target }) => {
    const adapter = context.account(target.account)?.adapter;
    return rules.mirror.pins && (adapter?.pin ?? adapter?.journal);
  });
  return {
    messageId: message.id,
    tasks: along(routes, { kind: "pin", pin }),
    statements: [updateMessage(message.id, { pinChangedAt: pin.at })],
  };
}
