import { hash } from "node:crypto";
import { Mutex } from "async-mutex";
import { LRUCache } from "lru-cache";
import { EventType } from "matrix-js-sdk/lib/@types/event.js";
import { KnownMembership } from "matrix-js-sdk/lib/@types/membership.js";
import type { MatrixClient } from "matrix-js-sdk/lib/client.js";
import { z } from "zod";
import { problemOf } from "../../../src/envelope/failure.ts";
import type { AccountState, Host } from "../../../src/envelope/host.ts";
import type { RoomId, UserId } from "../../../src/envelope/ids.ts";
import type { Attribution } from "../../../src/envelope/outgoing.ts";
import { expiring } from "../../../src/lib/bounded.ts";
import { Deadline } from "../../../src/lib/deadline.ts";
import { asPicture, LARGEST_AVATAR } from "../../../src/lib/pictures.ts";
import { type Api, path } from "../api.ts";
import { doWithout, isAnswer } from "../errors.ts";
import { contentSchema } from "../schemas.ts";
import type { Service } from "./service.ts";

const profileSchema = z.object({ displayname: z.string().optional(), avatar_url: z.string().optional() });

const recordSchema = z.object({
  realm: z.string(),
  id: z.string(),
  /** The person's name, and a hash of their picture's URL, when the profile was last set. */
  name: z.string().optional(),
  picture: z.string().optional(),
  profile: profileSchema,
  /** How it looks in each room that it has joined. Empty where that is not known. */
  rooms: z.record(z.string(), profileSchema),
});

type Profile = z.infer<typeof profileSchema>;
type GhostRecord = z.infer<typeof recordSchema>;

export const recallGhost = async (state: AccountState, user: string): Promise<GhostRecord | undefined> =>
  recordSchema.safeParse(await state.get(`${user} ghost`)).data;

export interface GhostParts {
  readonly service: Service;
  readonly state: AccountState;
  copyAvatar(url: string, ghost: UserId, stop: AbortSignal): Promise<string | undefined>;
  invite(room: RoomId, user: UserId, signal: AbortSignal): Promise<unknown>;
}

/** One person's Matrix user. Every step is safe to repeat, so what was done is stored only afterwards. */
export function createGhost(user: UserId, { service, state, copyAvatar, invite }: GhostParts) {
  let stored: GhostRecord | undefined;

  async function updateProfile(record: GhostRecord, author: Attribution, signal: AbortSignal): Promise<GhostRecord> {
    const changes: Profile = {};
    let { name, picture } = record;
    if (name === undefined || (isNamed(author) && author.name !== name)) {
      name = author.name;
      changes.displayname = author.label;
    }
    if (author.avatarUrl !== undefined && hash("sha256", author.avatarUrl) !== picture) {
      const copy = await copyAvatar(author.avatarUrl, user, signal);
      if (copy) [picture, changes.avatar_url] = [hash("sha256", author.avatarUrl), copy];
    }
    if (name === record.name && picture === record.picture) return record;
    const { displayname, avatar_url: avatar } = changes;
    if (displayname) await call((client) => client.setDisplayName(displayname), signal).catch(doWithout);
    if (avatar) await call((client) => client.setAvatarUrl(avatar), signal).catch(doWithout);
    // The server writes the new profile into each room in its own time.
    const rooms = Object.fromEntries(Object.keys(record.rooms).map((room) => [room, {}]));
    return store({ ...record, name, picture, profile: { ...record.profile, ...changes }, rooms });
  }

  async function enter(room: RoomId, signal: AbortSignal): Promise<void> {
    const request = { as: user, body: {}, signal };
    const join = (): Promise<unknown> => service.api.post(path`/v3/rooms/${room}/join`, contentSchema, request);
    try {
      await join();
    } catch (error) {
      if (!isAnswer(error, 403)) throw error;
      await invite(room, user, signal);
      await join();
    }
  }

  function call(ask: (client: MatrixClient) => Promise<unknown>, signal: AbortSignal): Promise<unknown> {
    return service.api.call(z.unknown(), { as: user, signal }, ask);
  }

  async function store(record: GhostRecord): Promise<GhostRecord> {
    await state.set({ [`${user} ghost`]: record });
    stored = record;
    return record;
  }

  /** Sees that it is in the room and looks like the author. That takes no request while nothing has changed. */
  async function appear(author: Attribution, room: RoomId, afresh: boolean, signal: AbortSignal): Promise<void> {
    stored ??= await recallGhost(state, user);
    if (!stored || afresh) await service.register(user, signal);
    stored ??= { realm: author.realm, id: author.id, profile: {}, rooms: {} };

    const record = await updateProfile(stored, author, signal);
    const known = afresh ? undefined : record.rooms[room];
    if (!known) await enter(room, signal);
    const shown = known ?? record.profile;
    // Each bridge has a template of its own for the label.
    const displayname = isNamed(author) ? author.label : (shown.displayname ?? record.profile.displayname);
    const wanted = { displayname, avatar_url: record.profile.avatar_url };
    if (shown.displayname !== wanted.displayname || shown.avatar_url !== wanted.avatar_url) {
      const member = { membership: KnownMembership.Join, ...wanted } as const;
      await call((client) => client.sendStateEvent(room, EventType.RoomMember, member, user), signal);
    } else if (known) return;
    await store({ ...record, rooms: { ...record.rooms, [room]: wanted } });
  }

  // A person may be speaking in several rooms at once.
  const mutex = new Mutex();
  return { appear: (...args: Parameters<typeof appear>) => mutex.runExclusive(() => appear(...args)) };
}

export type Ghost = ReturnType<typeof createGhost>;

/** Where a name could not be learnt the id stands in, and must not replace a real one. */
const isNamed = ({ name, id }: Attribution): boolean => name !== id;

const PATIENCE_MS = 5000;
const RETRY_MS = 10 * 60_000;

const uploadedSchema = z.object({ content_uri: z.string().startsWith("mxc://") });

/** Copies people's pictures to the homeserver. No message fails, or waits long, for the want of one. */
export function avatarCopier(api: Api, host: Host): GhostParts["copyAvatar"] {
  /** By URL: a picture's address on Matrix, or for a while `false` for one that could not be had. */
  const copies = new LRUCache<string, string | false>(expiring(1000, RETRY_MS, host.clock));

  async function transfer(url: string, ghost: UserId, signal: AbortSignal): Promise<string> {
    const picture = asPicture(await host.network.fetchPublic(url, LARGEST_AVATAR, signal));
    if (!picture) throw new Error("it is not a PNG, JPEG, GIF or WebP picture");
    const options = { type: picture.mimeType, includeFilename: false };
    const upload = (client: MatrixClient) => client.uploadContent(new Uint8Array(picture.bytes), options);
    return (await api.call(uploadedSchema, { as: ghost, signal }, upload)).content_uri;
  }

  return async (url, ghost, stop) => {
    if (copies.has(url)) return copies.get(url) || undefined;
    const deadline = new Deadline(PATIENCE_MS, stop);
    const copy = await transfer(url, ghost, deadline.signal).catch((error: unknown) => {
      if (!stop.aborted) host.log.warn({ ghost, ...problemOf(error) }, "an avatar could not be copied");
      return undefined;
    });
    deadline.clear();
    if (!stop.aborted) copies.set(url, copy ?? false);
    return copy;
  };
}
