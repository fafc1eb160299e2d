import { z } from "zod";
import type { RoomId, UserId } from "../../src/envelope/ids.ts";
import { ENCRYPTED, lenient, type MatrixEvent, roomIdSchema, textAt } from "./schemas.ts";

// Room versions before 10 allow a level to be a string.
const level = lenient(z.union([z.number(), z.string().transform(Number)]));
const levelsByName = lenient(z.record(z.string(), level));

const levelsSchema = z.object({
  users: levelsByName,
  users_default: level,
  events: levelsByName,
  events_default: level,
  notifications: levelsByName,
});

const createSchema = z.object({
  room_version: lenient(z.string()),
  additional_creators: lenient(z.array(z.string())),
  predecessor: lenient(z.object({ room_id: roomIdSchema })),
});

const LONGEST_PERIOD = 2 ** 40;
const period = lenient(z.int().positive().max(LONGEST_PERIOD));
const rotationSchema = z.object({ rotation_period_ms: period, rotation_period_msgs: period });

/** What the bridge needs of one room's present state. */
export class RoomState {
  /** False until the server has been asked for all of it. */
  isWhole = false;
  /** Once on, it cannot be switched off. */
  encrypted = false;
  /** When the room wants its key replaced. */
  rotation: z.infer<typeof rotationSchema> = {};
  historyVisibility: string | undefined;
  /** Where an upgrade leads, and who made it. */
  successor: { readonly room: RoomId; readonly by: UserId } | undefined;
  /** The room that this one was upgraded from, and when. */
  predecessor: { readonly room: RoomId; readonly at: number } | undefined;
  #name: string | undefined;
  #alias: string | undefined;
  #levels: z.infer<typeof levelsSchema> = {};
  #unlimited: readonly string[] = [];

  get title(): string | undefined {
    return this.#name ?? this.#alias;
  }

  observe({ type, state_key, content, sender, origin_server_ts: at }: MatrixEvent): void {
    if (state_key !== "") return;
    switch (type) {
      case "m.room.encryption":
        this.encrypted = true;
        this.rotation = rotationSchema.parse(content);
        break;
      case "m.room.history_visibility":
        this.historyVisibility = textAt(content, "history_visibility");
        break;
      case "m.room.tombstone": {
        const room = roomIdSchema.safeParse(content.replacement_room).data;
        this.successor = room && { room, by: sender };
        break;
      }
      case "m.room.name":
        this.#name = textAt(content, "name");
        break;
      case "m.room.canonical_alias":
        this.#alias = textAt(content, "alias");
        break;
      case "m.room.power_levels":
        this.#levels = levelsSchema.parse(content);
        break;
      case "m.room.create": {
        const { room_version: version, additional_creators: others = [], predecessor } = createSchema.parse(content);
        this.predecessor = predecessor && { room: predecessor.room_id, at };
        this.#unlimited = Number(version) >= 12 ? [sender, ...others] : [];
      }
    }
  }

  /** The power level that it takes to post. */
  get postingLevel(): number {
    return this.#levels.events?.[this.encrypted ? ENCRYPTED : "m.room.message"] ?? this.#levels.events_default ?? 0;
  }

  levelOf(user: UserId): number {
    if (this.#unlimited.includes(user)) return Number.POSITIVE_INFINITY;
    return this.#levels.users?.[user] ?? this.#levels.users_default ?? 0;
  }

  /** Whether this user's `@room` notifies anyone. */
  mayNotifyAll(user: UserId): boolean {
    return this.levelOf(user) >= (this.#levels.notifications?.room ?? 50);
  }
}
