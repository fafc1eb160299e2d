import { z } from "zod";
import type { People } from "../../src/envelope/adapter.ts";
import type { Remark } from "../../src/envelope/events.ts";
import { roomId } from "../../src/envelope/ids.ts";
import type { Context } from "./account.ts";
import { contentOf } from "./content.ts";
import { parseEvent } from "./events.ts";
import type { Names } from "./names.ts";
import { authorId, flag, maybe, timeOf } from "./schemas.ts";

/** No command comes near this, mention included. */
const LONGEST_REMARK = 1000;

const userRights = z.object({ user: z.object({ is_admin: flag, is_owner: flag }) });
const channelOrigin = z.object({ channel: z.object({ creator: maybe(authorId) }) });

export function slackPeople({ api, host, timing }: Context, names: Names): People {
  return {
    kindOf: (id) => (/^[UW][A-Z\d]{2,}$/.test(id) ? "user" : /^S(?=.*\d)[A-Z\d]{2,}$/.test(id) ? "group" : undefined),
    nameOf: async (_room, user) => (await names.get("user", user, host.clock.monotonic() + timing.liveNamesMs)).name,
    // A bot cannot see a channel's managers. Its creator is the first of them.
    async rankOf(channel, user, signal) {
      const [rights, origin] = await Promise.all([
        api.read("users.info", { user }, userRights, signal),
        api.read("conversations.info", { channel }, channelOrigin, signal),
      ]);
      return rights.user.is_admin || rights.user.is_owner || origin.channel.creator === user ? "admin" : "member";
    },
    // A post to a user's id goes to the app's Messages tab, and needs no scope of its own.
    directRoom: async (user) => roomId(user),
  };
}

/** Any event, if it is a short new message. */
export function remarkOf(json: unknown): Remark | undefined {
  const event = parseEvent(json);
  if (event?.type !== "message" || event.subtype !== undefined || !event.user) return undefined;
  const { channel: room, ts: id, thread_ts: thread, text, blocks, attachments } = event;
  if (text && text.length > LONGEST_REMARK) return undefined;
  const author = { id: event.user, bot: event.bot_id !== undefined };
  return { room, id, at: timeOf(id), thread, author, body: contentOf({ ts: id, text, blocks, attachments }).body };
}
