import { App } from "@slack/bolt";
import type { RoomEvent } from "../../src/envelope/events.ts";
import { Failure, type Problem } from "../../src/envelope/failure.ts";
import type { EventSink } from "../../src/envelope/host.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import { InOrder } from "../../src/lib/in-order.ts";
import { type Context, isOwn } from "./account.ts";
import { silentLogger } from "./api.ts";
import type { Echoes } from "./echoes.ts";
import { ARCHIVED, BOT_TOKEN_CURE, failure, INVITE } from "./errors.ts";
import { isSubscribed, type MessageEvent, parseEvent, roomOf, type SlackEvent, wrapper } from "./events.ts";
import type { Names } from "./names.ts";
import { remarkOf } from "./people.ts";
import { emojiOf } from "./reactions.ts";
import { createReader, isTombstone, type Reader, type Reading } from "./reader.ts";
import { timeOf } from "./schemas.ts";

/** One run of `listen`. Aborting `end` with a `Failure` makes it reject. */
export interface Listening {
  readonly sink: EventSink;
  readonly end: AbortController;
  /** Slack says that it has not tried to deliver this event before. */
  readonly isFirstTry?: boolean;
}

/** Beyond this many uncommitted events, more are left to Slack's retries and to history. */
const MOST_PENDING = 10_000;
const LONGEST_FIRST_TRY_MS = 30_000;

const REMOVED: Problem = { reason: "the bot was removed from the channel", cure: INVITE };
const DELETED: Problem = { reason: "the channel was deleted", cure: "Link another channel." };
const REVOKED: Problem = { reason: "the Slack app was uninstalled, or its token revoked", cure: BOT_TOKEN_CURE };

const done = async (): Promise<void> => {};

/**
 * Acts on live events. Bolt's own receivers acknowledge before any listener has run, so a crash would lose the
 * event. Here Bolt gets an `ack` that does nothing, and the real one is left to the caller of `receive`.
 */
export function createInbound(context: Context, names: Names, echoes: Echoes) {
  const { api, host, timing } = context;
  const app = new App({
    receiver: { init: () => {}, start: done, stop: done },
    // With a token in place of this, Bolt would check it by a request of its own.
    authorize: async () => ({}),
    ignoreSelf: false,
    convoStore: false,
    logger: silentLogger,
    clientOptions: api.clientOptions(),
  });
  const order = new InOrder<RoomId>();
  const renamedAt = new Map<RoomId, number>();
  let pending = 0;
  // One listener for all types: Bolt runs every listener's chain for every event.
  app.event(/./, ({ body, context }) => handle(body.event as SlackEvent, body.team_id, context.listening));

  async function handle(event: SlackEvent, team: string | undefined, listening: Listening): Promise<void> {
    const { sink, end } = listening;
    const self = context.self();
    switch (event.type) {
      case "message":
        if (/^(channel|group)_archive$/.test(event.subtype ?? "")) sink.roomLost(event.channel, ARCHIVED);
        if (/^(channel|group)_name$/.test(event.subtype ?? "")) rename(event, sink);
        return accept(event.channel, listening, () => readMessage(event), event.message?.ts ?? event.ts);
      case "reaction_added":
      case "reaction_removed": {
        const { channel: room, ts: target } = event.item;
        if (event.user === self.user) return sink.ignore("own", room, target);
        const reaction = { by: event.user, emoji: emojiOf(event.reaction), added: event.type === "reaction_added" };
        const at = timeOf(event.event_ts);
        return accept(room, listening, async () => {
          const author = reaction.added ? await readerFor(room).person(reaction.by) : undefined;
          return { kind: "reaction", room, at, target, ...reaction, author };
        });
      }
      case "pin_added":
      case "pin_removed": {
        const room = event.channel_id;
        if (event.user === self.user) return sink.ignore("own", room, event.item.message.ts);
        const pin = { target: event.item.message.ts, by: event.user, pinned: event.type === "pin_added" };
        return accept(room, listening, async () => ({ kind: "pin", room, at: timeOf(event.event_ts), ...pin }));
      }
      case "channel_left":
      case "group_left":
        return sink.roomLost(event.channel, REMOVED);
      case "channel_deleted":
      case "group_deleted":
        return sink.roomLost(event.channel, DELETED);
      case "channel_id_changed":
        await order.pending(event.old_channel_id);
        await sink.roomMoved(event.old_channel_id, event.new_channel_id, { keepsMessages: true });
        // Until now, events under the new id were those of a room that is not linked.
        return sink.suspectGap(event.new_channel_id);
      case "user_change":
        return names.update(event.user);
      case "tokens_revoked":
      case "app_uninstalled": {
        const isOurs = event.type === "tokens_revoked" ? event.tokens.bot?.includes(self.user) : team === self.team;
        // After the acknowledgement, or the event would come again and end the next connection too.
        if (isOurs) setImmediate(() => end.abort(failure("account", REVOKED)));
      }
    }
  }

  /** Slack may retry an event after a later one has come. */
  function rename({ channel, name, ts }: MessageEvent, sink: EventSink): void {
    if (!name || Number(ts) <= (renamedAt.get(channel) ?? 0)) return;
    renamedAt.set(channel, Number(ts));
    sink.roomRenamed(channel, `#${name}`);
  }

  async function readMessage(event: MessageEvent): Promise<Reading> {
    const self = context.self();
    const { channel: room, message, previous_message: previous } = event;
    const at = timeOf(event.event_ts ?? event.ts);
    const reader = readerFor(room);
    if (event.subtype === "message_deleted") {
      const target = event.deleted_ts ?? previous?.ts;
      return target ? { kind: "delete", room, at, target } : "malformed";
    }
    if (event.subtype === "message_changed") {
      if (!message) return "malformed";
      // A deleted parent stays behind as a tombstone while it has replies.
      if (isTombstone(message)) return { kind: "delete", room, at, target: message.ts };
      return isOwn(message, self) ? "own" : reader.edit(message, previous, at);
    }
    if (!isOwn(event, self)) return reader.event(event);
    echoes.hear(event);
    return "own";
  }

  function readerFor(room: RoomId): Reader {
    return createReader(context, names, room, timing.liveNamesMs);
  }

  /** A first try is prompt. It can be from just before a link, but any other odd time is a step of Slack's clock. */
  function isFresh({ room, at }: RoomEvent, { sink, isFirstTry = false }: Listening): boolean {
    const now = api.serverClock.now();
    return isFirstTry && (now - at > LONGEST_FIRST_TRY_MS || now < sink.lastLinkedAt(room));
  }

  /** Events are read side by side, handed in in the room's order, and committed side by side again. */
  async function accept(
    room: RoomId,
    listening: Listening,
    read: () => Promise<Reading>,
    id?: MessageId,
  ): Promise<void> {
    const { sink, end } = listening;
    try {
      if (++pending > MOST_PENDING) throw new Failure("retry", "too many events are waiting to be stored");
      const { commit } = await order.take(room, read(), (event) => {
        end.signal.throwIfAborted();
        if (typeof event === "string") return { commit: sink.ignore(event, room, id) };
        return { commit: sink.accept([event], undefined, { fresh: isFresh(event, listening) }) };
      });
      await commit;
    } catch (error) {
      // Slack gives up after three retries.
      if (!end.signal.aborted) sink.suspectGap(room);
      throw error;
    } finally {
      pending--;
    }
  }

  return {
    /** Resolves when the payload may be acknowledged, whichever transport brought it. */
    async receive(payload: unknown, listening: Listening): Promise<void> {
      const { log } = host;
      const { sink } = listening;
      const outline = wrapper.safeParse(payload).data;
      if (outline?.type === "app_rate_limited") {
        log.warn({}, "Slack is dropping events, as the app gets more than 30,000 an hour");
        return sink.suspectGap();
      }
      const room = outline && roomOf(outline);
      if (room !== undefined && !sink.isLinked(room)) {
        const remark = sink.overhear && remarkOf((payload as { event: unknown }).event);
        return remark && sink.overhear?.(remark);
      }
      const event = outline?.event && parseEvent((payload as { event: unknown }).event);
      if (event) return app.processEvent({ body: { ...outline, event }, ack: done, customProperties: { listening } });
      const type = outline?.event?.type;
      log.warn({ room, type }, "Skipped a malformed or unknown Slack event");
      sink.ignore(type === undefined || isSubscribed(type) ? "malformed" : "unsupported", room);
      // History may have the message in a better form.
      if (type === "message" && room !== undefined) sink.suspectGap(room);
    },
  };
}

export type Inbound = ReturnType<typeof createInbound>;
