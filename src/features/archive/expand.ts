import { type BridgeConfig, type Config, plainBridge, type RoomConfig } from "../../config/schema.ts";
import { roomId } from "../../envelope/ids.ts";

export const ARCHIVE = "archive";
export const ARCHIVE_ROOM = roomId(ARCHIVE);

/** Nobody writes these: they follow from a bridge's `archive`. */
export interface ArchiveSettings {
  readonly platform: typeof ARCHIVE;
  readonly pacing: false;
  readonly bridge: string;
}

export const archivedBridges = ({ bridges }: Pick<Config, "bridges">): string[] =>
  Object.keys(bridges).filter((name) => bridges[name]?.archive);

/** Like an outgoing hook, each archive is an account, in a bridge of its own with everything that it hears. */
export function addArchives(config: Config): Config {
  const names = archivedBridges(config);
  if (names.length === 0) return config;
  const parts = Map.groupBy(Object.entries(config.bridges), ([, bridge]) => bridge.partOf);
  const accounts = [];
  const bridges = [];
  for (const name of names) {
    const account = `${ARCHIVE}/${name}`;
    const parent = config.bridges[name] as BridgeConfig;
    // Incoming hooks only: a widget is a status, and no message.
    const posters = parts.get(name)?.filter(([part]) => part.startsWith("hook/")) ?? [];
    const hooks = posters.flatMap(([, part]) => part.rooms);
    const sources = [...parent.rooms, ...hooks].filter((room) => room.mode !== "target");
    accounts.push([account, { platform: ARCHIVE, pacing: false, bridge: name } satisfies ArchiveSettings]);
    bridges.push([account, { ...bridgeTo(account, sources, parent), partOf: name }]);
  }
  return {
    ...config,
    accounts: { ...config.accounts, ...Object.fromEntries(accounts) },
    bridges: { ...config.bridges, ...Object.fromEntries(bridges) },
  };
}

/** It hears of edits and deletes even if the parent does not mirror them. */
function bridgeTo(account: string, sources: readonly RoomConfig[], { ignore, moderation }: BridgeConfig): BridgeConfig {
  const own = plainBridge([
    ...sources.map((room): RoomConfig => ({ ...room, mode: "source" })),
    { account, room: ARCHIVE_ROOM, mode: "target", encrypted: false },
  ]);
  const mirror = { ...own.mirror, reactions: false, pins: false, typing: false, calls: false };
  return { ...own, mirror, ignore, moderation };
}
