import type { Remark, RoomEvent } from "../../envelope/events.ts";
import { Failure } from "../../envelope/failure.ts";
import type { EventSink } from "../../envelope/host.ts";
import type { Room } from "../../links/topology.ts";
import { stateWrites } from "../../store/account-state.ts";
import { roomHolding } from "../../store/messages.ts";
import { moveRoom, ownerKey } from "../../store/rooms.ts";
import type { Context } from "../context.ts";
import type { Account } from "./account.ts";

/** Beyond this the store is not keeping up. What is turned away is not acknowledged, and comes back. */
const MOST_UNCOMMITTED = 20_000;
const TYPING_EVERY_MS = 3000;

/** The sink for one connection of an account. It closes when the signal aborts. */
export function openEventSink(
  context: Context,
  account: Account,
  signal: AbortSignal,
  hooks: Pick<EventSink, "ready" | "warn"> & { suspectGap(roomId?: number): void },
): EventSink {
  const { name } = account;
  const typedAt = new Map<number, number>();
  let uncommitted = 0;

  const showTyping = (target: Room): void => {
    const other = context.account(target.account);
    const now = context.clock.monotonic();
    if (!other?.canSendTo(target.id) || now - (typedAt.get(target.id) ?? -Infinity) < TYPING_EVERY_MS) return;
    typedAt.set(target.id, now);
    // It would be stale by the time of a retry.
    other.adapter.showTyping?.(target.nativeId, signal).catch(() => {});
  };

  /** For an event that has just happened, a time before a link is a clock's mistake. */
  const withinLinks = (event: RoomEvent): RoomEvent => {
    const room = context.topology.linked(name, event.room);
    const start = room ? context.topology.lastLinkedAt(room) : -Infinity;
    return room && event.at < start ? { ...event, at: Math.max(start, context.platformTime(room)) } : event;
  };

  return {
    ready: hooks.ready,
    warn: hooks.warn,
    isLinked: (room) => context.topology.linked(name, room) !== undefined,
    mayDecrypt: (room) => context.topology.linked(name, room)?.use.encrypted ?? false,
    linkedSince(nativeId) {
      const room = context.topology.linked(name, nativeId);
      return room?.routes.size ? context.topology.linkedSince(room) : context.platformTime({ account: name });
    },
    lastLinkedAt: (nativeId) =>
      context.topology.lastLinkedAt((nativeId && context.topology.linked(name, nativeId)) || name),
    async accept(heard, state, options) {
      const events = options?.fresh ? heard.map(withinLinks) : heard;
      if (uncommitted >= MOST_UNCOMMITTED)
        account.drop(new Failure("retry", "events arrive faster than the database takes them"));
      signal.throwIfAborted();
      uncommitted += events.length;
      try {
        await context.intake.accept(name, events, state ? stateWrites(account.settings.platform, state) : []);
      } finally {
        uncommitted -= events.length;
      }
    },
    ignore(reason, nativeId, id) {
      const room = nativeId && context.topology.linked(name, nativeId);
      if (room) context.intake.ignore(room, reason, id);
      else if (nativeId === undefined) context.observer.ignored(name, reason);
    },
    async roomOf(message) {
      const roomIds = context.topology.roomsOf(name).map((room) => room.id);
      const roomId = await context.store.run(roomHolding(roomIds, message));
      return roomId === undefined ? undefined : context.topology.room(roomId)?.nativeId;
    },
    typing(nativeId) {
      for (const { rules, target } of context.topology.linked(name, nativeId)?.routes.values() ?? []) {
        if (rules.mirror.typing) showTyping(target);
      }
    },
    get overhear() {
      if (!context.config.commands.unlinked_rooms) return undefined;
      return (remark: Remark) => context.commandIn(name, remark)?.();
    },
    suspectGap(nativeId) {
      const room = nativeId && context.topology.linked(name, nativeId);
      if (room || nativeId === undefined) hooks.suspectGap(room?.id);
    },
    async roomMoved(from, to, { keepsMessages }) {
      const room = context.topology.roomsOf(name).find((it) => it.bound && it.nativeId === from);
      const identity = context.topology.identity(name);
      if (!room || !identity || from === to) return;
      await context.relink((db) =>
        moveRoom(db, { id: room.id, owner: ownerKey(identity), nativeId: from }, to, keepsMessages),
      );
      context.log.info({ account: name, from, to, title: room.title }, "followed a room to its new id");
    },
    roomRenamed(nativeId, title) {
      const room = context.topology.linked(name, nativeId);
      if (room) account.retitle(room, title);
    },
    roomLost(nativeId, problem) {
      const room = context.topology.linked(name, nativeId);
      if (room) account.closeRoom(room, problem);
    },
  };
}
