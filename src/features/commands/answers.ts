import type { People } from "../../envelope/adapter.ts";
import { problemOf } from "../../envelope/failure.ts";
import type { RoomId } from "../../envelope/ids.ts";
import { Directory } from "../../links/directory.ts";
import { namesOf, roomNameInChat } from "../../links/titles.ts";
import type { Room } from "../../links/topology.ts";
import type { Relay } from "../../relay/relay.ts";
import { type Backlog, backlogs } from "../../store/deliveries.ts";
import { generatedHooks, type StoredHook } from "../../store/hooks.ts";
import { storedLinks } from "../../store/rooms.ts";
import { createHook, revokeHook, urlOf } from "../hooks/registry.ts";
import { hookName } from "../hooks/settings.ts";
import { COMMANDS, type Command, takesName } from "./syntax.ts";

const MOST_HOOKS_PER_ROOM = 20;

/** Where a command was given, and the ways to deal with its author. */
export interface Asking {
  readonly relay: Relay;
  /** Where the URLs of hooks start. */
  readonly publicBase: string;
  readonly account: string;
  readonly owner: string;
  readonly room: RoomId;
  rank(): ReturnType<People["rankOf"]>;
  /** Sends a direct message. */
  whisper(text: string): Promise<void>;
}

/** Carries a command out, and returns what to say in its room. */
export async function answer(asking: Asking, { name, argument }: Command): Promise<string> {
  if (name === "help") return help();
  if (name === "id") return `This room's id is ${asking.room}, on the account ${asking.account}.`;
  if (name === "links") return links(asking);
  const { webhooks } = asking.relay.settings.commands;
  if (webhooks === "nobody") return "Webhooks are managed by the bridge's operator.";
  if (webhooks === "admins" && (await asking.rank()) === "member") return "Only a room admin can manage webhooks.";
  const hooks = await hooksOf(asking);
  if (name === "webhook_list") {
    return hooks.map((hook) => `• ${hook.name} (${hook.hint})`).join("\n") || "This room has no webhooks.";
  }
  if (!hookName.safeParse(argument).success) return `Write ${name} NAME, with up to 60 characters and no slash.`;
  return name === "webhook_create" ? create(asking, argument, hooks) : revoke(asking, argument, hooks);
}

function help(): string {
  const lines = Object.entries(COMMANDS).map(([name, what]) => `• ${name}${takesName(name) ? " NAME" : ""} – ${what}`);
  return ["Mention me, and add one of these.", ...lines].join("\n");
}

async function links({ relay, account, room: nativeId }: Asking): Promise<string> {
  const { topology, store } = relay;
  const here = topology.linked(account, nativeId);
  const sources = topology.routes().filter((route) => route.target === here);
  const targets = [...(here?.routes.values() ?? [])].map((route) => route.target);
  const others = new Set([...targets, ...sources.map((route) => route.source)]);
  if (!here || others.size === 0) return "This room is not linked to any other.";
  const queues = new Map((await store.run(backlogs)).map((queue) => [queue.roomId, queue]));
  const lines = [...others].map((other) => {
    const arrow = here.routes.has(other.id) ? (other.routes.has(here.id) ? "↔" : "→") : "←";
    const name = `${relay.connections.platformTitle(other.account)}, ${other.account} ${roomNameInChat(namesOf(other))}`;
    return `${arrow} ${name} – ${health(relay, other, queues.get(other.id))}`;
  });
  return ["This room is linked to", ...lines].join("\n");
}

/** The reasons are left to the operator: they can name hosts and other rooms. */
function health(relay: Relay, room: Room, queue: Backlog | undefined): string {
  const account = relay.account(room.account);
  const trouble = account?.status().troubledRooms.find((it) => it.roomId === room.id);
  const reach = trouble || !account?.connected ? "not reachable now" : "working";
  const state = trouble?.held ? "held for the operator" : reach;
  const counts = [queue?.queued && `${queue.queued} waiting`, queue?.failed && `${queue.failed} undelivered`];
  return [state, ...counts].filter(Boolean).join(", ");
}

async function hooksOf(asking: Asking): Promise<StoredHook[]> {
  const { relay, account, owner } = asking;
  const here = relay.topology.linked(account, asking.room);
  const directory = new Directory(await relay.store.run(storedLinks));
  const isHere = (room: string): boolean =>
    room === asking.room || (here !== undefined && directory.numberOf(account, room) === here.id);
  return (await relay.store.run(generatedHooks)).filter((hook) => hook.owner === owner && isHere(hook.room ?? ""));
}

async function create(asking: Asking, name: string, hooks: readonly StoredHook[]): Promise<string> {
  const { store, clock, log, topology } = asking.relay;
  if (hooks.length >= MOST_HOOKS_PER_ROOM) return `A room may have ${MOST_HOOKS_PER_ROOM} webhooks. Revoke one first.`;
  const room = topology.linked(asking.account, asking.room)?.use.reference ?? asking.room;
  const wanted = { kind: "incoming", name, bridge: null, owner: asking.owner, room } as const;
  const issued = !hooks.some((hook) => hook.name === name) && (await store.run(createHook(wanted, clock.now())));
  if (!issued) return `This room already has a webhook called ${name}.`;
  const trace = { account: asking.account, hook: issued.hook.id };
  try {
    await asking.whisper(
      `The webhook ${name} has this URL. Keep it secret; it is not shown again.\n${urlOf(issued, asking.publicBase)}`,
    );
  } catch (error) {
    await store.run(revokeHook(issued.hook.id));
    log.warn({ ...trace, ...problemOf(error) }, "hook not created: its URL could not be sent");
    return "I could not send you a direct message, so no webhook was created.";
  }
  log.info(trace, "hook created by a command");
  return `The webhook ${name} is ready. Its URL is in a direct message to you.`;
}

async function revoke({ relay, account }: Asking, name: string, hooks: readonly StoredHook[]): Promise<string> {
  const hook = hooks.find((it) => it.name === name);
  if (!hook) return `This room has no webhook called ${name}.`;
  await relay.store.run(revokeHook(hook.id));
  relay.log.info({ account, hook: hook.id }, "hook revoked by a command");
  return `The webhook ${name} is revoked.`;
}
