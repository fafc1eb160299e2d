import { LRUCache } from "lru-cache";
import type { Host } from "../../../src/envelope/host.ts";
import type { UserId } from "../../../src/envelope/ids.ts";
import type { Action, Attribution, Sent } from "../../../src/envelope/outgoing.ts";
import { expiring, holding } from "../../../src/lib/bounded.ts";
import type { Api } from "../api.ts";
import { isAnswer, isOwnError, isRefusal, isRestriction, isUnrecognised, type Rejection } from "../errors.ts";
import { type Content, contentSchema, sentSchema } from "../schemas.ts";
import type { Session } from "../session.ts";
import { avatarCopier, createGhost, type Ghost, type GhostParts } from "./ghost.ts";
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
export function createGhosts(service: Service, session: Session, botApi: Api, host: Host) {
  const parts: GhostParts = {
    service,
    state: host.state,
    copyAvatar: avatarCopier(service.api, host),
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
  const ghosts = new LRUCache<UserId, Ghost>(holding(REMEMBERED));
  const shutOut = new LRUCache<string, true>(expiring(REMEMBERED, SHUT_OUT_MS, host.clock));
  const failedEntries = new LRUCache<string, number>(holding(REMEMBERED));

  /** `at` dates the event. It does not change its place in the room. */
  async function put(user: UserId, target: string, body: Content, { at, signal }: Action): Promise<Sent> {
    const query = { ts: at === undefined ? undefined : Math.floor(at) };
    const { event_id: id } = await service.api.put(target, sentSchema, { as: user, query, body, signal });
    return { id, sender: user };
  }

  function cannotAppear(place: string, error: Rejection): boolean {
    const failures = (failedEntries.get(place) ?? 0) + 1;
    failedEntries.set(place, failures);
    return failures >= MOST_FAILURES || isRefusal(error);
  }

  return {
    put,
    /** Does something as the author's ghost, once that is in the room. Undefined if it cannot join, or is forbidden. */
    async actAs<T>(author: Attribution, action: Action, act: (user: UserId) => Promise<T>): Promise<T | undefined> {
      const { room, signal } = action;
      const user = ghostOf(author, session.server);
      const place = `${room} ${user}`;
      if (shutOut.has(place)) return undefined;
      let hasAppeared = false;
      const attempt = async (afresh: boolean): Promise<T> => {
        hasAppeared = false;
        const ghost = ghosts.get(user) ?? createGhost(user, parts);
        ghosts.set(user, ghost);
        await ghost.appear(author, room, afresh, signal);
        hasAppeared = true;
        failedEntries.delete(place);
        return act(user);
      };
      try {
        return await attempt(false).catch((error: unknown) => {
          // It may have been removed since it joined.
          if (!isAnswer(error, 403)) throw error;
          return attempt(true);
        });
      } catch (error) {
        if (!isOwnError(error) || !(isShutOut(error) || (!hasAppeared && cannotAppear(place, error)))) throw error;
        shutOut.set(place, true);
        host.log.warn({ room, ghost: user, reason: error.reason }, "a ghost is shut out: the bot speaks for it");
        return undefined;
      }
    },

    /** Whether the ghost was allowed to. It does not join for that. */
    async tryPut(user: UserId, target: string, action: Action): Promise<boolean> {
      try {
        await put(user, target, {}, action);
        return true;
      } catch (error) {
        if (!isShutOut(error)) throw error;
        return false;
      }
    },
  };
}

export type Ghosts = ReturnType<typeof createGhosts>;
