import type { Edit, Post, RoomEvent } from "../../envelope/events.ts";
import type { MessageId } from "../../envelope/ids.ts";
import type { Room } from "../../links/topology.ts";
import { eventKey } from "../../store/ignored.ts";
import { type Message, originals } from "../../store/messages.ts";
import { waitingFor } from "../../store/waiting.ts";
import { changesContent, decideDelete, decideEdit } from "./follow-ups.ts";
import { type RoomIntake, WAITING_PAGE } from "./intake.ts";

/** Takes events as history showed them at `readAt`. Most of them have been taken before. */
export function takeHistory(intake: RoomIntake, events: readonly RoomEvent[], readAt: number): Promise<void> {
  return intake.durably(async (room) => {
    const foreign = events.filter((event) => !intake.isEcho(room, event));
    const ids = foreign.flatMap((event) => ("target" in event ? [] : event.id));
    const known = new Map((await intake.read(originals(room.id, ids))).map((it) => [it.nativeId, it]));
    await intake.ignored.recall(room, foreign);
    for (const event of foreign) {
      const message = "target" in event ? undefined : known.get(event.id);
      await intake.skipOnError(room, event, "history", async () => {
        if (!message) await takeMissed(intake, room, event, readAt);
        else if (event.kind === "post" && !message.deleted) takeAgain(intake, room, event, message, readAt);
      });
    }
  });
}

async function takeMissed(intake: RoomIntake, room: Room, event: RoomEvent, readAt: number): Promise<void> {
  if (intake.screenOut(room, event, "history")) return;
  if (!("target" in event))
    return intake.take(room, event, "history", event.kind === "post" && event.edited ? readAt : null);
  if ((await intake.takeFollowUp(room, event, "history")) || intake.ignored.has(room, event)) return;
  const key = eventKey(room.id, event);
  const parked = await intake.deps.store.run(waitingFor(room.id, event.target, WAITING_PAGE));
  if (!parked.some((row) => eventKey(room.id, row.event) === key)) intake.park(room, event, event.target);
}

/** A recorded post has had its fate, unless its content differs: then it has been edited. */
function takeAgain(intake: RoomIntake, room: Room, post: Post, message: Message, at: number): void {
  if (message.announcement) {
    // A crash may have come between the record of a command and its start.
    intake.deps.commandIn(room.account, post)?.();
    return;
  }
  const { id: target, author, body, tone, forwardedFrom } = post;
  const fileIds = post.files?.map((it) => it.id) ?? [];
  const edit: Edit = { kind: "edit", room: post.room, at, target, author, body, tone, forwardedFrom, fileIds };
  if (author.id === message.authorId && changesContent(edit, message))
    intake.submit(room, edit, decideEdit(intake.deps, room, edit, message), "history");
}

/** Takes originals that are missing from history as deleted. */
export function takeVanished(
  intake: RoomIntake,
  ids: readonly MessageId[],
  at: number,
  withheld?: string,
): Promise<void> {
  return intake.durably(async (room) => {
    for (const message of await intake.read(originals(room.id, ids))) {
      if (message.deleted) continue;
      const event = { kind: "delete", room: room.nativeId, at, target: message.nativeId } as const;
      intake.submit(room, event, { ...decideDelete(intake.deps, room, at, message), withheld }, "history");
    }
  });
}
