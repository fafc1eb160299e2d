import { Preset } from "matrix-js-sdk/lib/@types/partials.js";
import { z } from "zod";
import type { People } from "../../src/envelope/adapter.ts";
import type { Remark } from "../../src/envelope/events.ts";
import type { RoomId } from "../../src/envelope/ids.ts";
import type { Api } from "./api.ts";
import { readContent } from "./read-content.ts";
import { RoomState } from "./room-state.ts";
import { type MatrixEvent, rawEvents, readEvents, relationOf, roomIdSchema, textAt } from "./schemas.ts";
import type { Timeline } from "./timeline.ts";

const MODERATOR = 50;
/** No command comes near this, mention included. */
const LONGEST_REMARK = 1000;

const createdSchema = z.object({ room_id: roomIdSchema });

export function matrixPeople(api: Api, timeline: Timeline): People {
  return {
    kindOf: (id) => (/^@[^\s:]+:\S+$/.test(id) ? "user" : undefined),
    async nameOf(room, user, signal) {
      const member = await timeline.state(room, "m.room.member", user, signal);
      return member && (textAt(member, "displayname") ?? user);
    },
    async rankOf(room, user, signal) {
      const state = new RoomState();
      const events = await api.call(rawEvents, { signal }, (client) => client.roomState(room));
      for (const event of readEvents(events, room)) state.observe(event);
      return state.levelOf(user) >= MODERATOR ? "admin" : "member";
    },
    // A new one each time: whoever is in an earlier one by now cannot be vouched for.
    async directRoom(user, signal) {
      const options = { preset: Preset.PrivateChat, is_direct: true, invite: [user] };
      return (await api.call(createdSchema, { signal }, (client) => client.createRoom(options))).room_id;
    },
  };
}

/** The short new messages among a room's events. */
export function remarksIn(events: readonly MatrixEvent[], room: RoomId): Remark[] {
  return events.flatMap((event) => {
    const { type, content, event_id: id, origin_server_ts: at, sender } = event;
    const { rel_type, event_id: parent, "m.in_reply_to": reply } = relationOf(event);
    const length = textAt(content, "body")?.length ?? Infinity;
    if (type !== "m.room.message" || rel_type === "m.replace" || length > LONGEST_REMARK) return [];
    const said = readContent(type, content, { isReply: reply !== undefined, mayNotifyAll: false });
    const author = { id: sender, bot: said?.tone === "notice" };
    return said ? { room, id, at, author, body: said.body, thread: rel_type === "m.thread" ? parent : undefined } : [];
  });
}
