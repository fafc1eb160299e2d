import { PLATFORMS } from "../../adapters/registry.ts";
import type { RoomEvent } from "../envelope/events.ts";
import type { MessageId } from "../envelope/ids.ts";
import { Directory, type Place } from "../links/directory.ts";
import type { Runner } from "../store/db.ts";
import type { IgnoredEvent } from "../store/ignored.ts";
import type { Message } from "../store/messages.ts";
import { storedLinks } from "../store/rooms.ts";
import * as traced from "../store/trace.ts";

type Recorded = Pick<Message, "id" | "authorId" | "writtenAt">;

/** Where a message came from and where it went. It holds no text. */
export type Trace = Pick<Message, "nativeId" | "revisedAt" | "deleted"> &
  // Of a message that was never recorded, only what became of the events that name it is known.
  (Recorded | Record<keyof Recorded, null>) &
  Uncarried & {
    readonly from: Place;
    readonly destinations: readonly Destination[];
  };

export interface Destination {
  readonly to: Place;
  readonly parts: readonly traced.CopyPart[];
  /** What is still queued for this room, has stepped aside, or has failed. */
  readonly open: readonly traced.OpenDelivery[];
}

/** The events about a message, itself included, that have not crossed. Oldest first. */
interface Uncarried {
  readonly ignored: readonly Ignored[];
  /** Those that wait for the message to appear. */
  readonly waiting: readonly { readonly kind: RoomEvent["kind"]; readonly receivedAt: number }[];
}

export interface Ignored extends Pick<IgnoredEvent, "kind" | "reason" | "ignoredAt"> {
  /** Where it happened: in the original's room or a copy's. Null for a hook's post that never reached its room. */
  readonly from: Place | null;
  /** The room that it was kept from, or null for all. */
  readonly to: Place | null;
}

/** What a pasted id or link may mean. */
export interface MessageReference {
  /** A message's id on its platform. */
  readonly nativeId: string;
  /** Our own id for it. */
  readonly id?: number;
  /** Where a platform's ids are unique only within a room. */
  readonly room?: string;
}

export function readMessageReference(pasted: string): MessageReference {
  const text = pasted.trim().replace(/^<(.*)>$/, "$1");
  const linked = PLATFORMS.map((platform) => platform.readLink?.(text)).find(Boolean);
  if (linked) return linked;
  return { nativeId: text, ...(/^\d+$/.test(text) && Number.isSafeInteger(Number(text)) && { id: Number(text) }) };
}

export async function traceMessages(store: Runner, reference: MessageReference): Promise<Trace[]> {
  const links = await store.run(storedLinks);
  const directory = new Directory(links);
  const rooms = links.rooms.filter((room) => reference.room === undefined || room.nativeId === reference.room);
  const roomIds = rooms.map((room) => room.id);
  const nativeId = reference.nativeId as MessageId;
  const { recorded, unrecorded } = await store.run(traced.matchesFor(roomIds, nativeId, reference.id));
  const unknown = { id: null, authorId: null, writtenAt: null, revisedAt: null, deleted: false, nativeId };
  return Promise.all([
    ...recorded.map((message) => follow(store, directory, message)),
    ...unrecorded.map(async ({ roomId, account }): Promise<Trace> => {
      const from = roomId === null ? { account, room: account } : directory.place(roomId);
      return { ...unknown, from, destinations: [], ...(await uncarriedAt(store, directory, [{ roomId, nativeId }])) };
    }),
  ]);
}

async function follow(store: Runner, directory: Directory, message: Message): Promise<Trace> {
  const { id, nativeId, authorId, writtenAt, revisedAt, deleted } = message;
  const parts = await store.run(traced.copyPartsOf(id));
  const open = await store.run(traced.openDeliveriesOf(id));
  const destinations = [...new Set([...parts, ...open].map((row) => row.roomId))].map((roomId) => ({
    to: directory.place(roomId),
    parts: parts.filter((row) => row.roomId === roomId).map((row) => row.part),
    open: open.filter((row) => row.roomId === roomId).map((row) => row.delivery),
  }));
  const sites = [message, ...parts.map(({ roomId, part }) => ({ roomId, nativeId: part.nativeId }))];
  const uncarried = await uncarriedAt(store, directory, sites);
  const from = directory.place(message.roomId);
  return { id, nativeId, authorId, writtenAt, revisedAt, deleted, from, destinations, ...uncarried };
}

async function uncarriedAt(store: Runner, directory: Directory, sites: readonly traced.Site[]): Promise<Uncarried> {
  const ignored = await store.run(traced.ignoredAt(sites));
  const early = await store.run(traced.waitingAt(sites));
  const place = (roomId: number | null): Place | null => (roomId ? directory.place(roomId) : null);
  return {
    ignored: ignored.toReversed().map(({ kind, reason, ignoredAt, roomId, targetId }) => {
      return { kind, reason, ignoredAt, from: place(roomId), to: place(targetId) };
    }),
    waiting: early.map(({ event, receivedAt }) => ({ kind: event.kind, receivedAt })),
  };
}
