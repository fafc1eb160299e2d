import type { Remark, RoomEvent } from "../../envelope/events.ts";
import { Failure } from "../../envelope/failure.ts";
import type { EventSink } from "../../envelope/host.ts";
import type { Room } from "../../links/topology.ts";
import { stateWrites } from "../../store/account-state.ts";
import { roomHolding } from "../../store/messages.ts";
import type { Dependencies, Self } from "./dependencies.ts";

type Needs = Pick<
  Dependencies,
  "settings" | "topology" | "links" | "connections" | "store" | "clock" | "log" | "observer" | "intake" | "commandIn"
>;

/** Beyond this the store is not keeping up. What is turned away is not acknowledged, and comes back. */
const MOST_UNCOMMITTED = 20_000;
const TYPING_EVERY_MS = 3000;
/** By how much a message that has not been heard may be older than one that has. */
const OUT_OF_ORDER_MS = 5 * 60_000;

/** The sink for one connection of an account. It closes when the signal aborts. */
export function openEventSink(
  deps: Needs,
  account: Self,
  signal: AbortSignal,
  hooks: Pick<EventSink, "ready" | "warn"> & { suspectGap(roomId?: number): void },
): EventSink {
  const { name } = account;
  const typedAt = new Map<number, number>();
  let uncommitted = 0;

  const showTyping = (target: Room): void => {
    const other = deps.connections.get(target.account);
    const now = deps.clock.monotonic();
    if (!other?.canSendTo(target.id) || now - (typedAt.get(target.id) ?? -Infinity) < TYPING_EVERY_MS) return;
    typedAt.set(target.id, now);
    // It would be stale by the time of a retry.
    other.adapter.showTyping?.(target.nativeId, signal).catch(() => {});
  };

  /** For an event that has just happened, a time before a link is a clock's mistake. */
  const withinLinks = (event: RoomEvent): RoomEvent => {
    const room = deps.topology.linked(name, event.room);
    const start = room ? deps.topology.lastLinkedAt(room) : -Infinity;
    return room && event.at < start ? { ...event, at: Math.max(start, deps.connections.platformTime(room)) } : event;
  };

  return {
    ready: hooks.ready,
    warn: hooks.warn,
    isLinked: (room) => deps.topology.linked(name, room) !== undefined,
    mayDecrypt: (room) => deps.topology.linked(name, room)?.use.encrypted ?? false,
    linkedSince(nativeId) {
      const room = deps.topology.linked(name, nativeId);
      return room?.routes.size ? deps.topology.linkedSince(room) : deps.connections.platformTime({ account: name });
    },
    inheritedSince(nativeId) {
      const room = deps.topology.linked(name, nativeId);
      if (!room?.predecessor) return undefined;
      // A message that has expired would pass for a new one.
      const expired = deps.connections.platformTime(room) - deps.settings.retention.mappings;
      return Math.max(expired, (room.predecessor.heardUpTo ?? -Infinity) - OUT_OF_ORDER_MS);
    },
    lastLinkedAt: (nativeId) => deps.topology.lastLinkedAt((nativeId && deps.topology.linked(name, nativeId)) || name),
    async accept(heard, state, options) {
      const events = options?.fresh ? heard.map(withinLinks) : heard;
      if (uncommitted >= MOST_UNCOMMITTED)
        account.drop(new Failure("retry", "events arrive faster than the database takes them"));
      signal.throwIfAborted();
      uncommitted += events.length;
      try {
        await deps.intake.accept(name, events, state ? stateWrites(account.platform, state) : []);
      } finally {
        uncommitted -= events.length;
      }
    },
    ignore(reason, nativeId, id) {
      const room = nativeId && deps.topology.linked(name, nativeId);
      if (room) deps.intake.ignore(room, reason, id);
      else if (nativeId === undefined) deps.observer.ignored(name, reason);
    },
    async roomOf(message) {
      const roomIds = deps.topology.roomsOf(name).map((room) => room.id);
      const roomId = await deps.store.run(roomHolding(roomIds, message));
      return roomId === undefined ? undefined : deps.topology.room(roomId)?.nativeId;
    },
    typing(nativeId) {
      for (const { rules, target } of deps.topology.linked(name, nativeId)?.routes.values() ?? []) {
        if (rules.mirror.typing) showTyping(target);
      }
    },
    get overhear() {
      if (!deps.settings.commands.unlinked_rooms) return undefined;
      return (remark: Remark) => deps.commandIn(name, remark)?.();
    },
    suspectGap(nativeId) {
      const room = nativeId && deps.topology.linked(name, nativeId);
      if (room || nativeId === undefined) hooks.suspectGap(room?.id);
    },
    async roomMoved(from, to, { keepsMessages }) {
      const room = deps.topology.linked(name, from);
      if (!room || from === to) return;
      await deps.links.move(room, to, keepsMessages);
      deps.log.info({ account: name, from, to, title: room.title }, "followed a room to its new id");
    },
    roomRenamed(nativeId, title) {
      const room = deps.topology.linked(name, nativeId);
      if (room) account.inBackground(deps.links.retitle(room, title));
    },
    roomLost(nativeId, problem) {
      const room = deps.topology.linked(name, nativeId);
      if (room) account.closeRoom(room, problem);
    },
  };
}
