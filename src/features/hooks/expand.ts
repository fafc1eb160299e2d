import { HOOK_ROOM, type WebhookSettings } from "../../../adapters/webhook/settings.ts";
import {
  type Bridge,
  DEFAULTS,
  isSource,
  isTarget,
  knownIdentities,
  type Member,
  type Options,
} from "../../links/bridge.ts";
import { Directory } from "../../links/directory.ts";
import { ownerKey, type StoredLinks } from "../../store/rooms.ts";
import { accountOf, type Hook } from "./registry.ts";
import type { HooksFile } from "./settings.ts";

export interface Expansion {
  readonly accounts: ReadonlyMap<string, WebhookSettings>;
  readonly bridges: readonly Bridge[];
}

/** A hook, with the chat rooms that it writes to or hears. */
interface Placed {
  readonly hook: Hook;
  readonly rooms: readonly Member[];
  /** The bridges that it is part of. The first lends it its settings. */
  readonly bridges: readonly string[];
}

/**
 * Each hook is an account, in a bridge of its own with the rooms that it
 * serves: so it has its own rules, fails alone, and joins no accounts that were apart.
 */
export function expand(file: HooksFile, hooks: readonly Hook[], links: StoredLinks): Expansion {
  const directory = new Directory(links);
  const identities = knownIdentities(file.accounts, links.accounts);
  // A hook is its predecessor's until the new bot has found its room.
  const former = links.accounts.flatMap(({ name, formerIdentities }) =>
    (formerIdentities ?? []).filter((it) => it.realm === identities.get(name)?.realm).map((it) => [name, it] as const),
  );
  const owners = new Map([...former, ...identities].map(([name, identity]) => [ownerKey(identity), name]));
  const placed = hooks.flatMap((hook): Placed | [] => {
    if (hook.bridge !== null) return inBridge(file, hook, hook.bridge);
    const account = owners.get(hook.owner ?? "");
    return account && hook.room !== null ? inRoom(file, directory, hook, account, hook.room) : [];
  });
  return {
    accounts: new Map(placed.map(({ hook }) => [accountOf(hook), settingsOf(file, hook)])),
    bridges: placed.map((it) => {
      return { origin: "hook", name: accountOf(it.hook), partOf: it.bridges[0], ...bridgeOf(file, it, placed) };
    }),
  };
}

function inBridge(file: HooksFile, hook: Hook, bridge: string): Placed | [] {
  const rooms = file.bridges[bridge]?.rooms?.filter(hook.kind === "outgoing" ? isSource : isTarget) ?? [];
  return rooms.length > 0 ? { hook, rooms, bridges: [bridge] } : [];
}

/** A room's hook reaches just as far as a message written in that room. */
function inRoom(file: HooksFile, directory: Directory, hook: Hook, account: string, room: string): Placed | [] {
  const number = directory.numberOf(account, room);
  const isIt = (it: Member): boolean =>
    it.account === account &&
    (it.room === room || (number !== undefined && directory.numberOf(account, it.room) === number));
  const mentions = Object.values(file.bridges).flatMap((bridge) => bridge.rooms.filter(isIt));
  if (mentions.length > 0 && !mentions.some(isTarget)) return [];
  const bridges = Object.entries(file.bridges).filter(([, it]) => it.rooms.filter(isIt).some(isSource));
  const own: Member = { account, room, mode: "target", encrypted: mentions.some((it) => it.encrypted) };
  const others = bridges.flatMap(([, bridge]) => bridge.rooms.filter((it) => isTarget(it) && !isIt(it)));
  return { hook, rooms: [own, ...others], bridges: bridges.map(([name]) => name) };
}

function settingsOf(file: HooksFile, { id, declaration, bridge }: Hook): WebhookSettings {
  const common = { platform: "webhook", pacing: false, id } as const;
  if (declaration?.kind !== "outgoing") return common;
  return { ...common, receiver: { ...declaration, bridge: String(bridge), timeoutMs: file.webhooks.timeout } };
}

function bridgeOf(file: HooksFile, placed: Placed, all: readonly Placed[]): Options & Pick<Bridge, "rooms"> {
  const { hook, rooms } = placed;
  const [first = ""] = placed.bridges;
  const member = (it: Hook, mode: Member["mode"]): Member => {
    return { account: accountOf(it), room: HOOK_ROOM, mode, encrypted: false };
  };
  const as = (mode: Member["mode"]): Member[] => rooms.map((room) => ({ ...room, mode }));
  const parent = file.bridges[first] ?? DEFAULTS;
  if (hook.kind === "outgoing") {
    const posters = all.filter((it) => it.hook.kind === "incoming" && it.bridges.includes(first));
    return {
      ...DEFAULTS,
      rooms: [...as("source"), ...posters.map((it) => member(it.hook, "source")), member(hook, "target")],
      mirror: { ...DEFAULTS.mirror, membership: true, topics: true, calls: false, typing: false },
      ignore: parent.ignore,
      moderation: parent.moderation,
    };
  }
  const names: Record<string, string> = { "{bridge}": first, "{account}": hook.name };
  return {
    ...DEFAULTS,
    rooms: [member(hook, "source"), ...as("target")],
    author_template: parent.author_template.replace(/\{(bridge|account)\}/g, (key) => names[key] ?? ""),
    // A post has a mention of everyone only if its hook permits that.
    mass_mentions: true,
    mirror: { ...DEFAULTS.mirror, files: parent.mirror.files },
  };
}
