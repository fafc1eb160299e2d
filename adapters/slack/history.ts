import type { HistoryRange } from "../../src/envelope/adapter.ts";
import type { Post, RoomEvent } from "../../src/envelope/events.ts";
import { Failure, recast } from "../../src/envelope/failure.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import { whenFree } from "../../src/lib/event-loop.ts";
import type { Context } from "./account.ts";
import { isUndocumented } from "./errors.ts";
import type { Names } from "./names.ts";
import { findMessage, pages } from "./pages.ts";
import { emojiOf } from "./reactions.ts";
import { createReader, isTombstone, type Reader } from "./reader.ts";
import { type SlackMessage, timeOf, tsOf } from "./schemas.ts";

const BATCH = 50;

export function createHistory(context: Context, names: Names) {
  const { api, timing } = context;

  /** Slack pages backwards and keeps each thread apart, so everything is fetched before it can be put in order. */
  async function collect(room: RoomId, range: HistoryRange, signal: AbortSignal): Promise<SlackMessage[]> {
    const { found, threads, horizon } = await scan(room, range, signal);
    for (const thread of threads) {
      for await (const page of pages(api, { channel: room, thread, oldest: tsOf(range.since) }, signal)) {
        // A reply written since the scan would overtake the messages that the scan came too early for.
        const due = page.filter(({ ts }) => timeOf(ts) >= range.since && timeOf(ts) <= horizon);
        for (const message of due) found.set(message.ts, message);
      }
    }
    return [...found.values()].sort((a, b) => timeOf(a.ts) - timeOf(b.ts));
  }

  /**
   * Reads the channel backwards, for its messages and for the threads with new replies. The request has no lower
   * bound, because the rest of the last page shows for free which older messages have been answered since.
   */
  async function scan(room: RoomId, { since, threads: known }: HistoryRange, signal: AbortSignal) {
    const found = new Map<MessageId, SlackMessage>();
    const answered = new Set<MessageId>();
    const unseen = new Set(known);
    // The end of this millisecond, as Slack counts microseconds.
    let horizon = api.serverClock.now() + 1;
    let pagesBeyond = 0;
    for await (const page of pages(api, { channel: room }, signal)) {
      for (const message of page) {
        const { ts, latest_reply = ts } = message;
        unseen.delete(ts);
        if (timeOf(ts) >= since) found.set(ts, message);
        if (latest_reply !== ts && timeOf(latest_reply) >= since) answered.add(ts);
        horizon = Math.max(horizon, timeOf(latest_reply));
      }
      // Going further back pays only while it may save more requests than it has cost.
      if (page.some(({ ts }) => timeOf(ts) < since) && unseen.size <= ++pagesBeyond) break;
    }
    return { found, threads: [...answered, ...unseen], horizon };
  }

  /** History does not date a reaction. With its message's time, any live event about it is the newer. */
  function reactionsTo(room: RoomId, { ts, reactions = [] }: SlackMessage, reader: Reader): Promise<RoomEvent[]> {
    const { user } = context.self();
    const common = { kind: "reaction", room, at: timeOf(ts), target: ts, added: true } as const;
    const made = reactions.flatMap(({ name, users }) =>
      users.filter((by) => by !== user).map((by) => ({ ...common, by, emoji: emojiOf(name) })),
    );
    return Promise.all(made.map(async (reaction) => ({ ...reaction, author: await reader.person(reaction.by) })));
  }

  return {
    async *read(room: RoomId, range: HistoryRange, signal: AbortSignal): AsyncGenerator<RoomEvent[]> {
      const messages = await collect(room, range, signal).catch((error: unknown) => {
        // It has been tried thrice, and the relay will read again. Live messages need not wait for that.
        throw isUndocumented(error) ? recast(error, "refused") : error;
      });
      for (let start = 0; start < messages.length; start += BATCH) {
        const reader = createReader(context, names, room, timing.historyNamesMs);
        const batch = messages.slice(start, start + BATCH).map(async (message) => {
          const event = await whenFree(() => reader.event(message));
          return typeof event === "string" ? [] : [event, ...(await reactionsTo(room, message, reader))];
        });
        yield (await Promise.all(batch)).flat();
      }
    },

    async hasOlder(room: RoomId, at: number, signal: AbortSignal): Promise<boolean> {
      const isOlder = (message: SlackMessage): boolean => timeOf(message.ts) < at && !isTombstone(message);
      const listing = { channel: room, latest: tsOf(at), limit: 15 };
      return (await findMessage(api, listing, isOlder, signal)) !== undefined;
    },

    async fetchPost(room: RoomId, id: MessageId, signal: AbortSignal, thread?: MessageId): Promise<Post | undefined> {
      // A channel's history leaves replies out, but any message can be asked for as if it were a thread.
      const listing = { channel: room, thread: thread ?? id, oldest: id, latest: id, priority: "urgent" } as const;
      const message = await findMessage(api, listing, ({ ts }) => ts === id, signal);
      if (message?.subtype === "ekm_access_denied") throw new Failure("refused", "Slack withholds this message");
      const post = message && (await createReader(context, names, room, timing.liveNamesMs).post(message));
      return typeof post === "string" ? undefined : post;
    },
  };
}
