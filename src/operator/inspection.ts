import type { Adapter, Identity, RoomUse } from "../envelope/adapter.ts";
import { type Problem, problemOf } from "../envelope/failure.ts";
import type { RoomId } from "../envelope/ids.ts";
import { inParallel } from "../relay/waits.ts";
import { storable } from "../store/columns.ts";
import { type Links, ownerKey } from "../store/rooms.ts";

const AT_ONCE = 4;

/** What trying a connected account has shown. */
export interface Inspection {
  /** The same for two accounts that are one bot. */
  readonly owner: string;
  readonly user: string;
  readonly problems: readonly Problem[];
  readonly rooms: readonly RoomFinding[];
}

export interface RoomFinding {
  /** As the configuration names it. */
  readonly room: string;
  readonly id?: RoomId;
  readonly title?: string;
  readonly problem?: Problem;
}

/** Changes nothing, and consumes no event. */
export async function inspect(
  { adapter, identity }: { readonly adapter: Adapter; readonly identity: Identity },
  uses: readonly RoomUse[],
  links: Links | undefined,
  signal: AbortSignal,
): Promise<Inspection> {
  const problems = await adapter.diagnose(signal).catch((error) => [problemOf(error)]);
  const bound = links && boundNames(links, identity);
  const rooms: RoomFinding[] = [];
  await inParallel(uses.entries(), AT_ONCE, async ([index, use]) => {
    signal.throwIfAborted();
    rooms[index] = await inspectRoom(adapter, use, signal, bound?.get(storable(use.reference)));
  });
  signal.throwIfAborted();
  return { owner: ownerKey(identity), user: identity.user, problems, rooms };
}

/** A name that is `bound` keeps its meaning, whatever the room is called by now. */
export async function inspectRoom(
  adapter: Adapter,
  use: RoomUse,
  signal: AbortSignal,
  bound?: RoomId,
): Promise<RoomFinding> {
  let id = bound;
  try {
    id ??= await adapter.findRoom(use.reference, signal);
    const { title } = await adapter.openRoom(id, { ...use, dryRun: true }, signal);
    return { room: use.reference, id, title };
  } catch (error) {
    return { room: use.reference, id, problem: problemOf(error) };
  }
}

function boundNames({ rooms, names }: Links, identity: Identity): Map<string, RoomId | undefined> {
  const nativeIds = new Map(rooms.map((room) => [room.id, room.nativeId]));
  const own = names.filter((name) => name.owner === ownerKey(identity));
  return new Map(own.map((name) => [name.reference, nativeIds.get(name.roomId)]));
}
