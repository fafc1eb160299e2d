import { HOOK_ROOM } from "../../../adapters/webhook/push.ts";
import type { WebhookSettings } from "../../../adapters/webhook/settings.ts";
import { type BridgeConfig, type Config, plainBridge, type RoomConfig } from "../../config/schema.ts";
import { Directory } from "../../links/directory.ts";
import { knownIdentities } from "../../links/links.ts";
import { type Links, ownerKey } from "../../store/rooms.ts";
import { accountOf, type Hook } from "./registry.ts";

/** A hook, with the chat rooms that it writes to or hears. */
interface Placed {
  readonly hook: Hook;
  readonly rooms: readonly RoomConfig[];
  /** The bridges that it is part of. The first lends it its settings. */
  readonly bridges: readonly string[];
}

const isSource = (room: RoomConfig): boolean => room.mode !== "target";
const isTarget = (room: RoomConfig): boolean => room.mode !== "source";

/**
 * The configuration that the relay runs. Each hook is an account, in a bridge of its own with the rooms that it
 * serves: so it has its own rules, fails alone, and joins no accounts that were apart.
 */
export function expand(config: Config, hooks: readonly Hook[], links: Links): Config {
  const directory = new Directory(links);
  const owners = new Map([...knownIdentities(config, links)].map(([name, identity]) => [ownerKey(identity), name]));
  const placed = hooks.flatMap((hook): Placed | [] => {
    if (hook.bridge !== null) return inBridge(config, hook, hook.bridge);
    const account = owners.get(hook.owner ?? "");
    return account && hook.room !== null ? inRoom(config, directory, hook, account, hook.room) : [];
  });
  if (placed.length === 0) return config;
  const accounts = placed.map((it) => [accountOf(it.hook), settingsOf(config, it.hook)]);
  const bridges = placed.map((it) => [accountOf(it.hook), { ...bridgeOf(config, it, placed), partOf: it.bridges[0] }]);
  return {
    ...config,
    accounts: { ...config.accounts, ...Object.fromEntries(accounts) },
    bridges: { ...config.bridges, ...Object.fromEntries(bridges) },
  };
}

function inBridge(config: Config, hook: Hook, bridge: string): Placed | [] {
  const rooms = config.bridges[bridge]?.rooms?.filter(hook.kind === "outgoing" ? isSource : isTarget) ?? [];
  return rooms.length > 0 ? { hook, rooms, bridges: [bridge] } : [];
}

/** A room's hook reaches just as far as a message written in that room. */
function inRoom(config: Config, directory: Directory, hook: Hook, account: string, room: string): Placed | [] {
  const number = directory.numberOf(account, room);
  const isIt = (it: RoomConfig): boolean =>
    it.account === account &&
    (it.room === room || (number !== undefined && directory.numberOf(account, it.room) === number));
  const mentions = Object.values(config.bridges).flatMap((bridge) => bridge.rooms.filter(isIt));
  if (mentions.length > 0 && !mentions.some(isTarget)) return [];
  const bridges = Object.entries(config.bridges).filter(([, it]) => it.rooms.filter(isIt).some(isSource));
  const own: RoomConfig = { account, room, mode: "target", encrypted: mentions.some((it) => it.encrypted) };
  const others = bridges.flatMap(([, bridge]) => bridge.rooms.filter((it) => isTarget(it) && !isIt(it)));
  return { hook, rooms: [own, ...others], bridges: bridges.map(([name]) => name) };
}

function settingsOf(config: Config, { id, declaration, bridge }: Hook): WebhookSettings {
  const common = { platform: "webhook", pacing: false, id } as const;
  if (declaration?.kind !== "outgoing") return common;
  return { ...common, receiver: { ...declaration, bridge: String(bridge), timeoutMs: config.webhooks.timeout } };
}

function bridgeOf(
  config: Config,
  { hook, rooms, bridges: [first = ""] }: Placed,
  all: readonly Placed[],
): BridgeConfig {
  const member = (it: Hook, mode: RoomConfig["mode"]): RoomConfig => {
    return { account: accountOf(it), room: HOOK_ROOM, mode, encrypted: false };
  };
  const as = (mode: RoomConfig["mode"]): RoomConfig[] => rooms.map((room) => ({ ...room, mode }));
  const parent = config.bridges[first];
  if (hook.kind === "outgoing") {
    const posters = all.filter((it) => it.hook.kind === "incoming" && it.bridges.includes(first));
    const own = plainBridge([
      ...as("source"),
      ...posters.map((it) => member(it.hook, "source")),
      member(hook, "target"),
    ]);
    const mirror = { ...own.mirror, membership: true, topics: true, calls: false, typing: false };
    return { ...own, mirror, ignore: parent?.ignore ?? own.ignore, moderation: parent?.moderation ?? false };
  }
  const own = plainBridge([member(hook, "source"), ...as("target")]);
  const names: Record<string, string> = { "{bridge}": first, "{account}": hook.name };
  return {
    ...own,
    author_template: (parent ?? own).author_template.replace(/\{(bridge|account)\}/g, (key) => names[key] ?? ""),
    // A post has a mention of everyone only if its hook permits that.
    mass_mentions: true,
    mirror: { ...own.mirror, files: (parent ?? own).mirror.files },
  };
}
