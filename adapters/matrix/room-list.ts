import { z } from "zod";
import type { RoomInfo } from "../../src/envelope/adapter.ts";
import { roomId } from "../../src/envelope/ids.ts";
import type { Api } from "./api.ts";
import { titlesOnly } from "./filters.ts";
import { contentSchema, syncSchema, textAt } from "./schemas.ts";

// An invitation's state is stripped of ids and times.
const strippedEvent = z.object({ type: z.string(), content: contentSchema });

/** The rooms that the bot is in or invited to. A sync without a position acknowledges nothing. */
export async function listRooms(api: Api, signal: AbortSignal): Promise<RoomInfo[]> {
  const query = { filter: titlesOnly(), set_presence: "offline" };
  const { rooms } = await api.get("/v3/sync", syncSchema, { query, signal });
  return Object.entries({ ...rooms?.invite, ...rooms?.join }).map(([id, room]) => {
    const events = ((room.state ?? room.invite_state)?.events ?? []).map((it) => strippedEvent.safeParse(it).data);
    const field = (type: string, key: string): string | undefined =>
      textAt(events.find((event) => event?.type === type)?.content, key);
    return { id: roomId(id), title: field("m.room.name", "name") ?? field("m.room.canonical_alias", "alias") ?? id };
  });
}
