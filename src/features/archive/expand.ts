import { roomId } from "../../envelope/ids.ts";
import { unconnectedAdapter } from "../../lib/unconnected-adapter.ts";
import { type Bridge, DEFAULTS, isSource, type LinksFile, type Member } from "../../links/bridge.ts";
import type { AccountDefinition } from "../../relay/accounts/definition.ts";

export const ARCHIVE = "archive";
const ARCHIVE_ROOM = roomId(ARCHIVE);

interface Archived {
  readonly archive?: { readonly retention: number };
}

export const archivedBridges = ({ bridges }: { readonly bridges: Readonly<Record<string, Archived>> }): string[] =>
  Object.keys(bridges).filter((name) => bridges[name]?.archive);

/** Like an outgoing hook, each archive is an account, in a bridge of its own with everything that it hears. */
export function archivesOf(
  file: LinksFile<Archived>,
  hooks: readonly Bridge[],
): { bridge: Bridge; account: AccountDefinition }[] {
  // Incoming hooks only: a widget is a status, and no message.
  const posters = Map.groupBy(hooks, (hook) => hook.name.startsWith("hook/") && hook.partOf);
  return Object.entries(file.bridges).flatMap(([partOf, { archive, rooms, ignore, moderation }]) => {
    if (!archive) return [];
    const name = `${ARCHIVE}/${partOf}`;
    const sources = [...rooms, ...(posters.get(partOf) ?? []).flatMap((hook) => hook.rooms)].filter(isSource);
    const members: Member[] = [
      ...sources.map((room): Member => ({ ...room, mode: "source" })),
      { account: name, room: ARCHIVE_ROOM, mode: "target", encrypted: false },
    ];
    // It hears of edits and deletes even if its bridge does not mirror them.
    const mirror = { ...DEFAULTS.mirror, reactions: false, pins: false, typing: false, calls: false };
    return {
      bridge: { ...DEFAULTS, origin: ARCHIVE, name, partOf, rooms: members, mirror, ignore, moderation },
      account: accountFor(partOf, archive.retention),
    };
  });
}

function accountFor(bridge: string, retention: number): AccountDefinition {
  const settings = { pacing: false, retention };
  return {
    platform: ARCHIVE,
    platformTitle: "Archive",
    settings,
    async createAdapter(parts) {
      const { archiveJournal } = await import("./journal.ts");
      const journal = archiveJournal(parts, bridge, retention);
      return {
        adapter: { ...unconnectedAdapter(ARCHIVE, bridge, ARCHIVE_ROOM), journal },
        isCurrent: () => true,
        close: async () => {},
      };
    },
  };
}
