import type { People } from "../../src/envelope/adapter.ts";
import type { Remark } from "../../src/envelope/events.ts";
import type { RoomId } from "../../src/envelope/ids.ts";
import type { Client } from "./client.ts";
import { absentIf, isUndocumented } from "./errors.ts";
import { bodyOf } from "./events.ts";
import * as frames from "./frames.ts";
import type { Rooms } from "./rooms.ts";

const PERSONAL_CHAT = 1;
/** As words and as numbers. */
const ADMINS: readonly unknown[] = ["owner", "admin", "conf_owner", "conf_moderator", 0, 1, 3, 4];
/** No command comes near this, mention included. */
const LONGEST_REMARK = 1000;

export function trueconfMembers(client: Client, rooms: Rooms): People {
  return {
    kindOf: (id) => (/^[^\s@/]+@[^\s@/]+$/.test(id) ? "user" : undefined),
    async nameOf(_room, userId, signal) {
      const asking = client.call("getUserDisplayName", { userId }, frames.displayName, signal);
      // Nobody knows which code stands for a stranger.
      const known = await asking.catch((error) =>
        isUndocumented(error) ? undefined : absentIf("refused", "gone")(error),
      );
      return known && (known.displayName || userId);
    },
    async rankOf(chatId, user, signal) {
      if ((await client.call("getChatByID", { chatId }, frames.chat, signal)).chatType === PERSONAL_CHAT)
        return "alone";
      return ADMINS.includes((await rooms.participant(chatId, user, signal))?.role) ? "admin" : "member";
    },
    // It gives the chat that there is already, if there is one.
    directRoom: (userId, signal) => client.call("createP2PChat", { userId }, frames.chatOf, signal),
  };
}

/** The payload of a `sendMessage`, if it is a short text. */
export function remarkOf(payload: unknown, room: RoomId): Remark | undefined {
  const envelope = frames.envelope.safeParse(payload).data;
  const content = frames.textContent.safeParse(envelope?.content).data;
  if (!envelope || !content || content.text.length > LONGEST_REMARK) return undefined;
  const { messageId: id, timestamp: at, author } = envelope;
  return { room, id, at, author: { id: frames.userOf(author) }, body: bodyOf(content) };
}
