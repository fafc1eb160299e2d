import { hash } from "node:crypto";
import { EventType } from "matrix-js-sdk/lib/@types/event.js";
import { KnownMembership } from "matrix-js-sdk/lib/@types/membership.js";
import type { MatrixClient } from "matrix-js-sdk/lib/client.js";
import { z } from "zod";
import type { AccountState } from "../../../src/envelope/host.ts";
import type { RoomId, UserId } from "../../../src/envelope/ids.ts";
import type { Attribution } from "../../../src/envelope/outgoing.ts";
import { path } from "../api.ts";
import { doWithout, isAnswer } from "../errors.ts";
import { contentSchema } from "../schemas.ts";
import type { GhostAvatars } from "./ghost-avatars.ts";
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
  readonly avatars: GhostAvatars;
  invite(room: RoomId, user: UserId, signal: AbortSignal): Promise<unknown>;
}

/** One person's Matrix user. Every step is safe to repeat, so what was done is stored only afterwards. */
export class Ghost {
  readonly #user: UserId;
  readonly #parts: GhostParts;
  #record: GhostRecord | undefined;

  constructor(user: UserId, parts: GhostParts) {
    this.#user = user;
    this.#parts = parts;
  }

  /** Sees that it is in the room and looks like the author. That takes no request while nothing has changed. */
  async appear(author: Attribution, room: RoomId, afresh: boolean, signal: AbortSignal): Promise<void> {
    const { service, state } = this.#parts;
    this.#record ??= await recallGhost(state, this.#user);
    if (!this.#record || afresh) await service.register(this.#user, signal);
    this.#record ??= { realm: author.realm, id: author.id, profile: {}, rooms: {} };

    const record = await this.#updateProfile(this.#record, author, signal);
    const known = afresh ? undefined : record.rooms[room];
    if (!known) await this.#join(room, signal);
    const shown = known ?? record.profile;
    // Each bridge has a template of its own for the label.
    const displayname = isNamed(author) ? author.label : (shown.displayname ?? record.profile.displayname);
    const wanted = { displayname, avatar_url: record.profile.avatar_url };
    if (shown.displayname !== wanted.displayname || shown.avatar_url !== wanted.avatar_url) {
      const member = { membership: KnownMembership.Join, ...wanted } as const;
      await this.#call((client) => client.sendStateEvent(room, EventType.RoomMember, member, this.#user), signal);
    } else if (known) return;
    await this.#store({ ...record, rooms: { ...record.rooms, [room]: wanted } });
  }

  async #updateProfile(record: GhostRecord, author: Attribution, signal: AbortSignal): Promise<GhostRecord> {
    const changes: Profile = {};
    let { name, picture } = record;
    if (name === undefined || (isNamed(author) && author.name !== name)) {
      name = author.name;
      changes.displayname = author.label;
    }
    if (author.avatarUrl !== undefined && hash("sha256", author.avatarUrl) !== picture) {
      const copy = await this.#parts.avatars.copy(author.avatarUrl, this.#user, signal);
      if (copy) [picture, changes.avatar_url] = [hash("sha256", author.avatarUrl), copy];
    }
    if (name === record.name && picture === record.picture) return record;
    const { displayname, avatar_url: avatar } = changes;
    if (displayname) await this.#call((client) => client.setDisplayName(displayname), signal).catch(doWithout);
    if (avatar) await this.#call((client) => client.setAvatarUrl(avatar), signal).catch(doWithout);
    // The server writes the new profile into each room in its own time.
    const rooms = Object.fromEntries(Object.keys(record.rooms).map((room) => [room, {}]));
    return this.#store({ ...record, name, picture, profile: { ...record.profile, ...changes }, rooms });
  }

  async #join(room: RoomId, signal: AbortSignal): Promise<void> {
    const request = { as: this.#user, body: {}, signal };
    const join = (): Promise<unknown> =>
      this.#parts.service.api.post(path`/v3/rooms/${room}/join`, contentSchema, request);
    try {
      await join();
    } catch (error) {
      if (!isAnswer(error, 403)) throw error;
      await this.#parts.invite(room, this.#user, signal);
      await join();
    }
  }

  #call(ask: (client: MatrixClient) => Promise<unknown>, signal: AbortSignal): Promise<unknown> {
    return this.#parts.service.api.call(z.unknown(), { as: this.#user, signal }, ask);
  }

  async #store(record: GhostRecord): Promise<GhostRecord> {
    await this.#parts.state.set({ [`${this.#user} ghost`]: record });
    this.#record = record;
    return record;
  }
}

/** Where a name could not be learnt the id stands in, and must not replace a real one. */
const isNamed = ({ name, id }: Attribution): boolean => name !== id;
