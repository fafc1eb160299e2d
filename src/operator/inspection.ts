import pMap from "p-map";
import type { Adapter, Identity, RoomUse, Shortcoming } from "../envelope/adapter.ts";
import { type Problem, problemOf } from "../envelope/failure.ts";
import type { RoomId } from "../envelope/ids.ts";
import { skewWarning } from "../relay/accounts/skew.ts";
import { storable } from "../store/columns.ts";
import { ownerKey, type StoredLinks } from "../store/rooms.ts";

const AT_ONCE = 4;

export interface Diagnosis {
  readonly problems: readonly Problem[];
  /** Limits with which the account is still in order. */
  readonly notes: readonly Problem[];
}

/** What trying a connected account has shown. */
export interface Inspection extends Diagnosis {
  /** The same for two accounts that are one bot. */
  readonly owner: string;
  readonly user: string;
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
  links: StoredLinks | undefined,
  signal: AbortSignal,
): Promise<Inspection> {
  const diagnosis = await diagnose(adapter, signal);
  const bound = links && boundNames(links, identity);
  const tryRoom = (use: RoomUse) => inspectRoom(adapter, use, signal, bound?.get(storable(use.reference)));
  const rooms = await pMap(uses, tryRoom, { concurrency: AT_ONCE, signal });
  return { owner: ownerKey(identity), user: identity.user, ...diagnosis, rooms };
}

export async function diagnose(adapter: Adapter, signal: AbortSignal): Promise<Diagnosis> {
  const own = await adapter.diagnose(signal).catch((error): Shortcoming[] => [problemOf(error)]);
  const found = [...own, skewWarning(adapter.clockSkew?.() ?? 0) ?? []].flat();
  return { problems: found.filter((it) => !it.tolerable), notes: found.filter((it) => it.tolerable) };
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

function boundNames({ rooms, names }: StoredLinks, identity: Identity): Map<string, RoomId | undefined> {
  const nativeIds = new Map(rooms.map((room) => [room.id, room.nativeId]));
  const own = names.filter((name) => name.owner === ownerKey(identity));
  return new Map(own.map((name) => [name.reference, nativeIds.get(name.roomId)]));
}
