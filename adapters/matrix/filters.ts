import { randomUUID } from "node:crypto";
import type { IFilterDefinition } from "matrix-js-sdk/lib/filter.js";

/** The most events that a sync brings for one room: Synapse's own cap. */
export const TIMELINE_LIMIT = 100;

export const TITLE_TYPES = ["m.room.name", "m.room.canonical_alias"];

const NOTHING = { not_types: ["*"] };

/** The names of those who speak come with what they say, every time, since ours do not outlast a restart. */
export const SENDERS_ONLY = { lazy_load_members: true, include_redundant_members: true };

const syncFilter = (room: IFilterDefinition["room"]): string =>
  JSON.stringify({
    presence: NOTHING,
    account_data: NOTHING,
    room: { account_data: NOTHING, ephemeral: NOTHING, ...room },
  } satisfies IFilterDefinition);

const live = (unwanted?: string): string =>
  syncFilter({
    state: SENDERS_ONLY,
    timeline: { limit: TIMELINE_LIMIT },
    ephemeral: { types: ["m.typing"], not_types: unwanted === undefined ? undefined : [unwanted] },
  });

export const LIVE = live();

/** For a connection's first sync, whose position must be the present one: see `titlesOnly`. */
export const uncached = (): string => live(randomUUID());

/** Brings a position and nothing else. */
export const noRooms = (): string => syncFilter({ rooms: [], not_rooms: [`!${randomUUID()}:invalid`] });

/** Synapse answers a repeated sync from its cache for two minutes, so no two of these are the same. */
export const titlesOnly = (): string =>
  syncFilter({
    state: { types: TITLE_TYPES, not_types: [randomUUID()] },
    timeline: { limit: 1, ...NOTHING },
  });
