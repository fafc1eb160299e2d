import { z } from "zod";
import type { RoomId } from "../../src/envelope/ids.ts";
import { authorId, channelId, maybe, message, ts, user, word } from "./schemas.ts";

/** The events that the manifest subscribes to. */
export const slackEvent = z.discriminatedUnion("type", [
  message.extend({
    type: z.literal("message"),
    channel: channelId,
    event_ts: maybe(ts),
    message: maybe(message),
    previous_message: maybe(message),
    deleted_ts: maybe(ts),
  }),
  z.object({
    type: z.enum(["reaction_added", "reaction_removed"]),
    user: authorId,
    reaction: word,
    item: z.object({ channel: channelId, ts }),
    event_ts: ts,
  }),
  z.object({
    type: z.enum(["pin_added", "pin_removed"]),
    user: authorId,
    channel_id: channelId,
    item: z.object({ message: z.object({ ts }) }),
    event_ts: ts,
  }),
  z.object({ type: z.enum(["channel_left", "group_left", "channel_deleted", "group_deleted"]), channel: channelId }),
  z.object({ type: z.literal("channel_id_changed"), old_channel_id: channelId, new_channel_id: channelId }),
  z.object({ type: z.literal("user_change"), user }),
  z.object({ type: z.literal("tokens_revoked"), tokens: z.object({ bot: maybe(z.array(authorId)) }) }),
  z.object({ type: z.literal("app_uninstalled") }),
]);

export type SlackEvent = z.infer<typeof slackEvent>;
export type MessageEvent = Extract<SlackEvent, { type: "message" }>;

export const isSubscribed = (type: string): boolean =>
  slackEvent.options.some((option) => option.shape.type.safeParse(type).success);

const timed = z.looseObject({ type: z.literal("message"), event_ts: ts });

export function parseEvent(json: unknown): SlackEvent | undefined {
  const event = slackEvent.safeParse(json).data;
  // A new message has the time of its event, which serves where its own is garbled.
  const untimed = event ? undefined : timed.safeParse(json).data;
  return event ?? (untimed && slackEvent.safeParse({ ...untimed, ts: untimed.event_ts }).data);
}

const location = z.object({
  type: word,
  channel: maybe(channelId),
  channel_id: maybe(channelId),
  old_channel_id: maybe(channelId),
  item: maybe(z.object({ channel: channelId })),
});

/** Just enough of a payload to tell whether it concerns us, by either transport. */
export const wrapper = z.object({ type: word, team_id: maybe(word), event: maybe(location) });

export type Wrapper = z.infer<typeof wrapper>;

export function roomOf({ event }: Wrapper): RoomId | undefined {
  return event?.channel ?? event?.channel_id ?? event?.old_channel_id ?? event?.item?.channel;
}
