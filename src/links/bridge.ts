import type { Identity } from "../envelope/adapter.ts";
import type { StoredBridge } from "../store/bridges.ts";
import type { StoredAccount } from "../store/rooms.ts";

/** Origins whose bridges follow from the configuration and the hooks. Each instance declares those itself. */
export const DECLARED = ["file", "alerts", "hook", "archive"] as const;

export type Origin = (typeof DECLARED)[number] | "console" | "command line" | "chat" | "rule" | "direct";

/** A room as a bridge names it. */
export interface Member {
  readonly account: string;
  /** Its id, name or link. */
  readonly room: string;
  readonly mode: "both" | "source" | "target";
  readonly encrypted: boolean;
}

export interface Options {
  readonly author_template: string;
  readonly mass_mentions: boolean;
  readonly moderation: boolean;
  readonly mirror: Readonly<Record<keyof typeof MIRRORED, boolean>>;
  readonly ignore: {
    readonly authors: readonly string[];
    readonly bots: boolean;
    readonly patterns: readonly string[];
  };
}

/** Rooms that mirror each other. The alerts room is a bridge with no other member. */
export interface Bridge extends Options {
  readonly origin: Origin;
  /** Unique within its origin. */
  readonly name: string;
  /** For a hook or an archive: the bridge that it serves. */
  readonly partOf?: string;
  readonly rooms: readonly Member[];
}

/** The accounts and bridges that are to run. */
export interface Declaration {
  readonly accounts: Readonly<Record<string, { readonly platform: string }>>;
  readonly bridges: readonly Bridge[];
}

/** As much of the configuration as says which rooms are linked. `Extra` is what else is needed of each bridge. */
export interface LinksFile<Extra = unknown> extends Pick<Declaration, "accounts"> {
  readonly bridges: Readonly<Record<string, Options & Pick<Bridge, "rooms"> & Extra>>;
  readonly alerts?: Omit<Member, "mode">;
}

const MIRRORED = {
  files: true,
  threads: true,
  reactions: true,
  edits: true,
  deletes: true,
  pins: true,
  typing: true,
  calls: true,
  locations: true,
  membership: false,
  topics: false,
};

export const DEFAULTS: Options = {
  author_template: "{name}",
  mass_mentions: false,
  moderation: false,
  mirror: MIRRORED,
  ignore: { authors: [], bots: false, patterns: [] },
};

export const isSource = ({ mode }: Pick<Member, "mode">): boolean => mode !== "target";
export const isTarget = ({ mode }: Pick<Member, "mode">): boolean => mode !== "source";

/** Owns an account's rooms until they have been looked up, so that their queues can fill in the meantime. */
export const placeholderOwner = (account: string): string => `?${account}`;

export function knownIdentities(
  accounts: Declaration["accounts"],
  stored: readonly StoredAccount[],
): Map<string, Identity> {
  const current = stored.filter((row) => accounts[row.name]?.platform === row.platform);
  return new Map(current.map((row) => [row.name, row.identity]));
}

export function declaredBy({ accounts, bridges, alerts }: LinksFile): Declaration {
  const own = Object.entries(bridges).map(
    ([name, { rooms, author_template, mass_mentions, moderation, mirror, ignore }]): Bridge => {
      return { origin: "file", name, rooms, author_template, mass_mentions, moderation, mirror, ignore };
    },
  );
  if (alerts) own.push({ ...DEFAULTS, origin: "alerts", name: "alerts", rooms: [{ ...alerts, mode: "target" }] });
  return { accounts, bridges: own };
}

export const toRow = ({ origin, name, ...definition }: Bridge): StoredBridge => ({
  origin,
  name,
  definition: JSON.stringify(definition),
});

export const fromRow = ({ origin, name, definition }: StoredBridge): Bridge => ({
  ...DEFAULTS,
  ...JSON.parse(definition),
  origin,
  name,
});
