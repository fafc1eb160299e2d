import type { Author, Delete, Edit, Pin, Reaction } from "../../envelope/events.ts";
import { emojiKey } from "../../format/characters.ts";
import { cleanName } from "../../format/names.ts";
import { contentHash } from "../../lib/hash.ts";
import type { Room } from "../../links/topology.ts";
import { type Copy, type Message, resolveMessage, updateCopy, updateMessage } from "../../store/messages.ts";
import { reactionByNativeId, reactionsTo, type StoredReaction, saveReaction } from "../../store/reactions.ts";
import {
  crosses,
  type Decision,
  type Dependencies,
  ignore,
  isFuture,
  judgeRoutes,
  precedes,
  type Read,
  routesAt,
} from "./decision.ts";

/** An event about an earlier message. */
export type FollowUp = Edit | Delete | Reaction | Pin;

const LONGEST_REACTION = 64;

/** Undefined when its message is not known yet. */
export async function decideFollowUp(
  deps: Dependencies,
  read: Read,
  room: Room,
  event: FollowUp,
): Promise<Decision | undefined> {
  // Where a reaction has an id, deleting that takes it back.
  const reaction = event.kind === "delete" && (await read(reactionByNativeId(room.id, event.target)));
  if (reaction) return changeReaction(deps, room, { ...reaction, active: false, changedAt: event.at }, reaction.active);
  const found = await read(resolveMessage(room.id, event.target));
  if (!found) return undefined;
  const { message, copy } = found;
  if (event.kind === "delete" && copy && copy.state !== "live")
    return ignore(copy.state === "moderated" ? "duplicate" : "own");
  if (message.deleted) return ignore(event.kind === "delete" ? "duplicate" : "deleted");
  switch (event.kind) {
    case "edit":
      return copy ? ignore("unauthorized") : decideEdit(deps, room, event, message);
    case "delete":
      return copy ? decideModeration(deps, room, event, message, copy) : decideDelete(deps, room, event.at, message);
    case "reaction":
      return decideReaction(deps, room, event, message);
    case "pin":
      return decidePin(deps, room, event, message);
  }
}

export function changesContent(edit: Edit, message: Message): boolean {
  return contentHash(edit) !== message.hash || (edit.fileIds?.length ?? message.fileCount) < message.fileCount;
}

export function decideEdit(deps: Dependencies, room: Room, edit: Edit, message: Message): Decision {
  if (edit.author.id !== message.authorId) return ignore("unauthorized");
  if (message.announcement) return ignore("unsupported");
  if (message.revisedAt !== null && precedes(deps, room, edit.at, message.revisedAt)) return ignore("stale");
  const fileCount = Math.min(message.fileCount, edit.fileIds?.length ?? message.fileCount);
  const statements = [updateMessage(message.id, { revisedAt: edit.at, hash: contentHash(edit), fileCount })];
  // A widget may have lost a copy, which only its queue can tell.
  if (!edit.standing && !changesContent(edit, message))
    return { ...ignore("duplicate"), statements: edit.at === message.revisedAt ? [] : statements };
  const fates = judgeRoutes(room, routesAt(room, edit.at), ({ rules }) => {
    if (!rules.mirror.edits) return "switched_off";
    return rules.ignores(edit.author, edit.body) ? "filtered" : { kind: "edit", edit };
  });
  return { messageId: message.id, fates, statements };
}

export function decideDelete(deps: Dependencies, room: Room, at: number, message: Message): Decision {
  const routes = routesAt(room, at);
  const fates = judgeRoutes(room, routes, ({ rules }) => (rules.mirror.deletes ? { kind: "delete" } : "switched_off"));
  // A tally under the original is a message of ours, in the original's own room.
  const home = deps.connections.get(room.account)?.adapter.footers
    ? routes.find((route) => route.rules.mirror.deletes && route.target.routes.has(room.id))
    : undefined;
  const statements = [updateMessage(message.id, { deleted: true })];
  if (home?.rules.mirror.reactions)
    statements.push(deps.tallies.touch({ messageId: message.id, roomId: room.id, sourceId: home.target.id }));
  return { messageId: message.id, fates, statements };
}

function decideModeration(deps: Dependencies, room: Room, event: Delete, message: Message, copy: Copy): Decision {
  // The route by which the copy came leads to its other parts.
  const routes = [...routesAt(room, event.at), deps.topology.route(message.roomId, room.id) ?? []].flat();
  return {
    messageId: copy.messageId,
    fates: judgeRoutes(room, routes, ({ rules }) => {
      if (copy.role === "tally") return "unsupported";
      return rules.moderation ? { kind: "delete" } : "switched_off";
    }),
    statements: [updateCopy(room.id, copy.nativeId, { state: "moderated" })],
  };
}

async function decideReaction(deps: Dependencies, room: Room, event: Reaction, message: Message): Promise<Decision> {
  const emoji = /^\p{RGI_Emoji}$/v.test(event.emoji) ? event.emoji : cleanName(event.emoji, LONGEST_REACTION);
  const key = emojiKey(emoji);
  if (key === "") return ignore("empty");
  const known = (await deps.store.run(reactionsTo(message.id))).find(
    (it) => it.roomId === room.id && it.userId === event.by && it.key === key,
  );
  if (known) {
    const isRepeat = event.id
      ? event.id === known.nativeId
      : event.at <= known.changedAt && event.added === known.active;
    if (isRepeat) return ignore("duplicate");
    if (precedes(deps, room, event.at, known.changedAt)) return ignore("stale");
  }
  const reaction = { messageId: message.id, roomId: room.id, userId: event.by, key, emoji, nativeId: event.id ?? null };
  const changed = { ...reaction, changedAt: event.at, active: event.added };
  return changeReaction(deps, room, changed, known?.active ?? false, event.author);
}

function changeReaction(
  deps: Dependencies,
  room: Room,
  reaction: StoredReaction,
  wasActive: boolean,
  author?: Author,
): Decision {
  const { messageId, userId: by, emoji, active: added } = reaction;
  const fates = judgeRoutes(room, routesAt(room, reaction.changedAt), ({ rules, target }) => {
    if (!rules.mirror.reactions) return "switched_off";
    if (rules.ignores(author ?? { id: by })) return "filtered";
    if (deps.connections.get(target.account)?.adapter.footers) return "tallied";
    return { kind: "reaction", reaction: { emoji, by, added }, author };
  });
  if (!crosses(fates)) return { fates };
  if (added === wasActive) return { ...ignore("duplicate"), statements: [saveReaction(reaction)] };
  const tallies = fates.flatMap((fate) =>
    "tallied" in fate ? deps.tallies.touch({ messageId, roomId: fate.route.target.id, sourceId: room.id }) : [],
  );
  return { messageId, fates, statements: [saveReaction(reaction), ...tallies] };
}

function decidePin(deps: Dependencies, room: Room, pin: Pin, message: Message): Decision {
  const last = message.pinChangedAt ?? -Infinity;
  if (pin.at === last && !isFuture(deps, room, last)) return ignore("duplicate");
  // A stream that resumes by itself is in order, and its pins may be stamped by different servers.
  const mayBeLate = deps.connections.get(room.account)?.adapter.history !== undefined;
  if (mayBeLate && precedes(deps, room, pin.at, last)) return ignore("stale");
  const fates = judgeRoutes(room, routesAt(room, pin.at), ({ rules, target }) => {
    const adapter = deps.connections.get(target.account)?.adapter;
    if (!rules.mirror.pins) return "switched_off";
    return (adapter?.pin ?? adapter?.journal) ? { kind: "pin", pin } : "unsupported";
  });
  return { messageId: message.id, fates, statements: [updateMessage(message.id, { pinChangedAt: pin.at })] };
}
