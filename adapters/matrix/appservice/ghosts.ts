import { Mutex } from "async-mutex";
import { LRUCache } from "lru-cache";
import type { Host } from "../../../src/envelope/host.ts";
import type { RoomId, UserId } from "../../../src/envelope/ids.ts";
import type { Action, Attribution, Sent } from "../../../src/envelope/outgoing.ts";
import { expiring, holding } from "../../../src/lib/bounded.ts";
import type { Api } from "../api.ts";
import { isAnswer, isOwnError, isRefusal, isRestriction, isUnrecognised, type Rejection } from "../errors.ts";
import { type Content, contentSchema, sentSchema } from "../schemas.ts";
import type { Session } from "../session.ts";
import { Ghost, type GhostParts } from "./ghost.ts";
import { GhostAvatars } from "./ghost-avatars.ts";
import { ghostOf } from "./ghost-ids.ts";
import type { Service } from "./service.ts";

const REMEMBERED = 10_000;
const SHUT_OUT_MS = 60_000;

/** So often a ghost may meet a server error on its way into a room, before the bot speaks for it. */
const MOST_FAILURES = 3;

/** What would hold the room or the whole account if it were said of the bot. */
const isShutOut = (error: unknown): boolean =>
  isOwnError(error) &&
  (/^M_(EXCLUSIVE|INVALID_USERNAME)$/.test(error.errcode ?? "") ||
    error.status === 403 ||
    (isRestriction(error) && !isUnrecognised(error)));

/** Acts as people's own Matrix users. */
export class Ghosts {
  readonly #session: Session;
  readonly #host: Host;
  readonly #parts: GhostParts;
  /** A person may be speaking in several rooms at once. */
  readonly #ghosts = new LRUCache<UserId, { ghost: Ghost; mutex: Mutex }>(holding(REMEMBERED));
  readonly #shutOut: LRUCache<string, true>;
  readonly #failures = new LRUCache<string, number>(holding(REMEMBERED));

  constructor(service: Service, session: Session, botApi: Api, host: Host) {
    this.#session = session;
    this.#host = host;
    this.#shutOut = new LRUCache(expiring(REMEMBERED, SHUT_OUT_MS, host.clock));
    this.#parts = {
      service,
      state: host.state,
      avatars: new GhostAvatars(service.api, host),
      invite(room, user, signal) {
        const invite = (api: Api, as?: UserId): Promise<unknown> =>
          api.call(contentSchema, { as, signal }, (client) => client.invite(room, user));
        // The service's token has no rate limit, but the registration need not cover a bot with a token of its own.
        return invite(service.api, session.user).catch((error: unknown) => {
          if (!isAnswer(error, 403)) throw error;
          return invite(botApi);
        });
      },
    };
  }

  /** Does something as the author's ghost, once that is in the room. Undefined if it cannot join, or is forbidden. */
  async actAs<T>(
    author: Attribution,
    { room, signal }: Action,
    act: (user: UserId) => Promise<T>,
  ): Promise<T | undefined> {
    const user = ghostOf(author, this.#session.server);
    const place = `${room} ${user}`;
    if (this.#shutOut.has(place)) return undefined;
    let hasAppeared = false;
    const attempt = async (afresh: boolean): Promise<T> => {
      hasAppeared = false;
      await this.#appear(user, author, room, afresh, signal);
      hasAppeared = true;
      this.#failures.delete(place);
      return act(user);
    };
    try {
      return await attempt(false).catch((error: unknown) => {
        // It may have been removed since it joined.
        if (!isAnswer(error, 403)) throw error;
        return attempt(true);
      });
    } catch (error) {
      if (!isOwnError(error) || !(isShutOut(error) || (!hasAppeared && this.#cannotAppear(place, error)))) throw error;
      this.#shutOut.set(place, true);
      this.#host.log.warn({ room, ghost: user, reason: error.reason }, "a ghost is shut out: the bot speaks for it");
      return undefined;
    }
  }

  /** `at` dates the event. It does not change its place in the room. */
  async put(user: UserId, target: string, body: Content, { at, signal }: Action): Promise<Sent> {
    const query = { ts: at === undefined ? undefined : Math.floor(at) };
    const { event_id: id } = await this.#parts.service.api.put(target, sentSchema, { as: user, query, body, signal });
    return { id, sender: user };
  }

  /** Whether the ghost was allowed to. It does not join for that. */
  async tryPut(user: UserId, target: string, action: Action): Promise<boolean> {
    try {
      await this.put(user, target, {}, action);
      return true;
    } catch (error) {
      if (!isShutOut(error)) throw error;
      return false;
    }
  }

  #cannotAppear(place: string, error: Rejection): boolean {
    const failures = (this.#failures.get(place) ?? 0) + 1;
    this.#failures.set(place, failures);
    return failures >= MOST_FAILURES || isRefusal(error);
  }

  #appear(user: UserId, author: Attribution, room: RoomId, afresh: boolean, signal: AbortSignal): Promise<void> {
    const entry = this.#ghosts.get(user) ?? { ghost: new Ghost(user, this.#parts), mutex: new Mutex() };
    this.#ghosts.set(user, entry);
    return entry.mutex.runExclusive(() => entry.ghost.appear(author, room, afresh, signal));
  }
}
