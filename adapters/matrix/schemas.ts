import { z } from "zod";
import type { Log } from "../../src/envelope/host.ts";
import { messageId, type RoomId, roomId, userId } from "../../src/envelope/ids.ts";

/** Any client can write anything into an event, so a wrong value counts as a missing one. */
export const lenient = <T extends z.ZodType>(schema: T): z.ZodCatch<z.ZodOptional<T>> =>
  schema.optional().catch(undefined);

const LAST_TIME = Date.UTC(9999, 0);

/** The store takes no NUL in a key. */
const id = (sigil: string): z.ZodString => z.string().regex(new RegExp(`^[${sigil}][^\\0]{0,254}$`));
export const eventIdSchema = id("$").transform(messageId);
export const userIdSchema = id("@").transform(userId);
export const roomIdSchema = id("!").transform(roomId);
export const contentSchema = z.record(z.string(), z.unknown());
export const sentSchema = z.object({ event_id: eventIdSchema });

export type Content = Readonly<Record<string, unknown>>;

const relationSchema = z.object({
  rel_type: lenient(z.string()),
  event_id: lenient(eventIdSchema),
  key: lenient(z.string().min(1)),
  is_falling_back: lenient(z.boolean()),
  "m.in_reply_to": lenient(z.object({ event_id: eventIdSchema })),
});

export type Relation = z.infer<typeof relationSchema>;

const eventFields = {
  type: z.string(),
  event_id: eventIdSchema,
  sender: userIdSchema,
  origin_server_ts: z.number().transform((time) => Math.min(Math.max(time, 0), LAST_TIME)),
  content: z.looseObject({ "m.relates_to": lenient(relationSchema), redacts: lenient(eventIdSchema) }),
  state_key: z.string().optional(),
  redacts: lenient(eventIdSchema),
};

export const eventSchema = z.object({
  ...eventFields,
  unsigned: lenient(
    z.object({
      prev_content: lenient(contentSchema),
      transaction_id: lenient(z.string()),
      redacted_because: z.unknown().optional(),
      "m.relations": lenient(z.object({ "m.replace": lenient(z.object(eventFields)) })),
    }),
  ),
});

export type MatrixEvent = z.infer<typeof eventSchema> & { readonly wasEncrypted?: boolean };

export const ENCRYPTED = "m.room.encrypted";

/** Events stay unread until their room is known to matter, and one bad event must not spoil its neighbours. */
export const rawEvents = z.array(z.unknown());

/** Enough to tell that somebody wrote something. */
const damagedSchema = z.object({
  type: z.enum(["m.room.message", "m.sticker", ENCRYPTED]),
  event_id: eventIdSchema,
  sender: userIdSchema,
  origin_server_ts: lenient(eventFields.origin_server_ts),
  content: eventFields.content.catch({ damaged: true }),
});

export function readEvents(raw: readonly unknown[] | undefined, room: RoomId, log?: Log): MatrixEvent[] {
  const whole = (raw ?? []).map((event) => eventSchema.safeParse(event).data);
  let time = whole.find((event) => event !== undefined)?.origin_server_ts ?? Date.now();
  const events = whole.flatMap((parsed, index): MatrixEvent[] => {
    const event = parsed ?? damagedSchema.safeParse(raw?.[index]).data;
    // One without a time gets its neighbour's.
    time = event?.origin_server_ts ?? time;
    return event ? [parsed ?? { ...event, origin_server_ts: time }] : [];
  });
  const skipped = (raw?.length ?? 0) - events.length;
  if (skipped > 0) log?.warn({ room, skipped }, "skipped malformed Matrix events");
  return events;
}

export const relationOf = (event: MatrixEvent): Relation => event.content["m.relates_to"] ?? {};
export const isRedacted = (event: MatrixEvent): boolean => event.unsigned?.redacted_because !== undefined;
export const isCiphertext = (event: MatrixEvent): boolean =>
  event.type === ENCRYPTED && event.state_key === undefined && !isRedacted(event);
/** Room versions differ in where they name it. */
export const redactionTarget = (event: MatrixEvent): MatrixEvent["redacts"] =>
  event.type === "m.room.redaction" ? (event.redacts ?? event.content.redacts) : undefined;

/** The server in a user's id, an alias, or the id of a room before version 12. It may end in a port. */
export const serverOf = (id: string): string | undefined => /:(.+)/.exec(id)?.[1];

export const textAt = (content: Content | undefined, key: string): string | undefined => {
  const value = content?.[key];
  return typeof value === "string" && value !== "" ? value : undefined;
};

/** The content of an event's latest edit, which the server bundles with it. */
export function editedContent(event: MatrixEvent): Content | undefined {
  const edit = event.unsigned?.["m.relations"]?.["m.replace"];
  return edit?.sender === event.sender ? contentSchema.safeParse(edit.content["m.new_content"]).data : undefined;
}

/** A stretch of one room's timeline, oldest first, with the state as it stood before. */
export interface Batch {
  readonly state: readonly MatrixEvent[];
  readonly events: readonly MatrixEvent[];
}

const section = z.object({ events: rawEvents.optional() });

const syncedRoom = z.object({
  state: section.optional(),
  invite_state: section.optional(),
  ephemeral: section.optional(),
  timeline: section.extend({ limited: z.boolean().optional() }).optional(),
});

export type SyncedRoom = z.infer<typeof syncedRoom>;

// A room that cannot be read is taken for a gap, and fetched another way.
const syncedRooms = z
  .record(z.string(), syncedRoom.catch({ timeline: { limited: true } }))
  .nullish()
  .transform((it) => it ?? undefined);

const userList = lenient(rawEvents.transform((users) => users.filter((user) => typeof user === "string")));

export const syncSchema = z.object({
  next_batch: z.string(),
  to_device: lenient(section),
  device_lists: lenient(z.object({ changed: userList, left: userList })),
  device_one_time_keys_count: lenient(z.record(z.string(), z.number())),
  device_unused_fallback_key_types: lenient(z.array(z.string())),
  rooms: z.object({ join: syncedRooms, invite: syncedRooms, leave: syncedRooms }).optional(),
});

export type Sync = z.infer<typeof syncSchema>;
