import type { RoomUse } from "../envelope/adapter.ts";
import { type Bridge, isSource, isTarget, type Member } from "./bridge.ts";
import { mergeRules } from "./rules.ts";
import type { Room, Route } from "./topology.ts";

/** What the store knows of a room that a bridge names. */
export type Binding = Omit<Room, "use" | "references" | "routes">;

type Draft = Room & { readonly routes: Map<number, Route> };

interface Drawing {
  readonly rooms: readonly Room[];
  /** Gives the rooms their routes. */
  connect(startOf: (source: Room, target: Room) => Pick<Route, "start" | "isDated">): void;
}

/** What the bridges that name one room ask of it together. One's leave to decrypt is none for another that reads it. */
const useBy = (members: readonly Member[], dryRun: boolean): RoomUse => ({
  reference: members[0]?.room ?? "",
  writes: members.some(isTarget),
  encrypted: members.some((it) => it.encrypted) && members.every((it) => it.encrypted || !isSource(it)),
  dryRun,
});

/** Each room that the bridges name for an account, once, with all that is asked of it. */
export function roomUses(bridges: readonly Bridge[], account: string): RoomUse[] {
  const own = bridges.flatMap((bridge) => bridge.rooms.filter((member) => member.account === account));
  return [...Map.groupBy(own, (member) => member.room).values()].map((same) => useBy(same, true));
}

/**
 * Works out the rooms of these bridges, and a route for each pair of places that any of them joins. A room for which
 * `unchanged` has an answer is only a target here: its own routes may come from other bridges too.
 */
export function drawRoutes(
  bridges: readonly Bridge[],
  bindingOf: (member: Member) => Binding | undefined,
  unchanged: (binding: Binding) => Room | undefined,
): Drawing {
  const mentions = bridges.flatMap((bridge) =>
    bridge.rooms.flatMap((member) => {
      const binding = bindingOf(member);
      return binding ? { bridge, member, binding } : [];
    }),
  );
  const drafts = new Map<number, Draft>();
  for (const [id, same] of Map.groupBy(mentions, ({ binding }) => binding.id)) {
    const binding = same[0]?.binding;
    if (!binding || unchanged(binding)) continue;
    const members = same.map(({ member }) => member);
    const references = [...new Set(members.map((member) => member.room))];
    drafts.set(id, { ...binding, use: useBy(members, false), references, routes: new Map() });
  }

  const pairs = new Map<string, { source: Draft; target: Room; bridges: Bridge[] }>();
  for (const [bridge, own] of Map.groupBy(mentions, (mention) => mention.bridge)) {
    for (const from of own.filter(({ member }) => isSource(member))) {
      for (const to of own.filter(({ member }) => isTarget(member))) {
        const [source, target] = [drafts.get(from.binding.id), drafts.get(to.binding.id) ?? unchanged(to.binding)];
        if (!source || !target || source.place === target.place) continue;
        const key = `${source.place}\n${target.place}`;
        const pair = pairs.get(key) ?? { source, target, bridges: [] };
        pair.bridges.push(bridge);
        pairs.set(key, pair);
      }
    }
  }
  return {
    rooms: [...drafts.values()],
    connect(startOf) {
      for (const { source, target, bridges } of pairs.values())
        source.routes.set(target.id, { source, target, ...startOf(source, target), rules: mergeRules(bridges) });
    },
  };
}
