import { LRUCache } from "lru-cache";
import { z } from "zod";
import { Failure, isFailure, problemOf } from "../../src/envelope/failure.ts";
import { expiring } from "../../src/lib/bounded.ts";
import { withRetries } from "../../src/lib/transport.ts";
import { sharedController, within } from "../../src/lib/waits.ts";
import type { Context } from "./account.ts";
import { harmless } from "./errors.ts";
import * as schemas from "./schemas.ts";

export interface Profile {
  readonly name?: string;
  readonly avatarUrl?: string;
  readonly bot?: boolean;
}

/** What each kind of look-up gives. */
interface Found {
  user: Profile;
  bot: Profile;
  channel: Profile;
  /** Slack lists groups only all at once: handles by id. */
  groups: { readonly handles?: ReadonlyMap<string, string> };
  /** A file from another organisation is announced by its id alone. */
  file: Partial<schemas.SlackFile>;
}

type Kind = keyof Found;
type Entry = Found[Kind];

const MINUTE = 60_000;
const FRESH_MS: Record<Kind, number> = {
  user: 60 * MINUTE,
  bot: 60 * MINUTE,
  channel: 5 * MINUTE,
  groups: 10 * MINUTE,
  file: MINUTE,
};
const RETRY_MS = 10_000;
/** An outage may end at any moment, and a copy keeps the id that stood in for its author's name. */
const OUTAGE_RETRY_MS = 250;

const userAnswer = z.object({ user: schemas.user });
const botAnswer = z.object({ bot: schemas.bot });
const groupsAnswer = z.object({ usergroups: z.array(z.object({ id: z.string(), handle: z.string() })) });

export const pictureOf = (icons: z.infer<typeof schemas.icons> | undefined): string | undefined =>
  icons?.image_192 ?? icons?.image_72 ?? icons?.image_48;

export function profileOf({ name, is_bot, profile }: Omit<schemas.SlackUser, "id">): Profile {
  const shown = profile?.display_name ?? profile?.real_name ?? profile?.name ?? name;
  return { name: shown, avatarUrl: pictureOf(profile), bot: is_bot };
}

/** Looks up what events give only by id: on demand, once at a time, and never for long. */
export function createNames({ api, host }: Context) {
  const cache = new LRUCache<string, Entry, { kind: Kind; id: string }>({
    ...expiring(20_000, RETRY_MS, host.clock),
    ignoreFetchAbort: true,
    noDeleteOnStaleGet: true,
    fetchMethod: async (_key, stale, { options, context: { kind, id } }) => {
      const { signal } = session;
      options.ttl = FRESH_MS[kind];
      try {
        return await withRetries(() => ask(kind, id, signal));
      } catch (error) {
        if (signal.aborted) throw harmless(error);
        host.log.debug({ kind, ...problemOf(error) }, "A name could not be looked up");
        if (isFailure(error, "retry", "account") || (kind !== "channel" && isFailure(error, "room")))
          options.ttl = RETRY_MS;
        if (isOutage(error)) options.ttl = OUTAGE_RETRY_MS;
        return (mayBeStale(kind) && stale) || {};
      }
    },
  });
  let session = sharedController();

  async function ask(kind: Kind, id: string, signal: AbortSignal): Promise<Entry> {
    switch (kind) {
      case "user":
        return profileOf((await api.read("users.info", { user: id }, userAnswer, signal)).user);
      case "bot": {
        const { bot } = await api.read("bots.info", { bot: id }, botAnswer, signal);
        return { name: bot.name, avatarUrl: pictureOf(bot.icons) };
      }
      case "channel": {
        const { channel } = await api.read("conversations.info", { channel: id }, schemas.channelAnswer, signal);
        return channel.is_private === false ? { name: channel.name } : {};
      }
      case "groups": {
        const { usergroups } = await api.read("usergroups.list", {}, groupsAnswer, signal);
        return { handles: new Map(usergroups.map((group) => [group.id, group.handle])) };
      }
      case "file":
        return (await api.read("files.info", { file: id }, schemas.fileAnswer, signal)).file;
    }
  }

  return {
    /** Empty when Slack does not tell by the deadline. Throws only when the account disconnects meanwhile. */
    async get<K extends Kind>(kind: K, id: string, deadline: number): Promise<Found[K]> {
      const { clock } = host;
      const key = `${kind} ${id}`;
      const isKnown = Object.keys(cache.peek(key, { allowStale: true }) ?? {}).length > 0;
      const options = { allowStale: isKnown && mayBeStale(kind), context: { kind, id } };
      if (cache.get(key, options)) return (await cache.fetch(key, options)) as Found[K];
      const left = deadline - clock.monotonic();
      return ((left > 0 && (await within(cache.fetch(key, options), left, clock))) || {}) as Found[K];
    },

    /** Only for people who have been asked about: a large workspace reports everyone's changes. */
    update(user: schemas.SlackUser): void {
      const key = `user ${user.id}`;
      if (cache.peek(key, { allowStale: true })) cache.set(key, profileOf(user), { ttl: FRESH_MS.user });
    },

    cancel(): void {
      session.abort();
      session = sharedController();
    },
  };
}

export type Names = ReturnType<typeof createNames>;

const isOutage = (error: unknown): boolean =>
  error instanceof Failure && error.outage !== undefined && error.retryAfterMs === undefined;

/** An old name serves while the new one is fetched, except a channel's, which may have become private. */
const mayBeStale = (kind: Kind): boolean => kind !== "channel";
