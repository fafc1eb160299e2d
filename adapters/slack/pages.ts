import { Failure } from "../../src/envelope/failure.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import type { WebApi } from "./api.ts";
import { hasCode, isUndocumented } from "./errors.ts";
import type { Priority } from "./rate-limit.ts";
import { messagePage, type SlackMessage } from "./schemas.ts";

export interface Listing {
  readonly channel: RoomId;
  /** Lists this thread, oldest first and with its parent, in place of the channel, which comes newest first. */
  readonly thread?: MessageId | undefined;
  /** Both bounds are inclusive. */
  readonly oldest?: string;
  readonly latest?: string;
  readonly limit?: number;
  readonly priority?: Priority;
}

export const MOST_PAGES = 2000;
/** Of history, so many pages in a row may bring nothing new. */
const MOST_IDLE_PAGES = 25;
const TRIES = 3;

export const endless = (method: string): Failure => new Failure("retry", `Slack's answers to ${method} do not end`);

/** Pages may be short or empty, and may repeat a message. A thread that is gone has none. */
export async function* pages(api: WebApi, listing: Listing, signal: AbortSignal): AsyncGenerator<SlackMessage[]> {
  const { thread, priority, limit = 200, ...range } = listing;
  const fixed = { limit, inclusive: true, include_all_metadata: true };
  let cursor: string | undefined;
  let reached: string | undefined;
  let tries = 0;
  let idle = 0;
  const seen = new Set<string>();
  for (let count = 0; count < MOST_PAGES && idle < MOST_IDLE_PAGES; count++) {
    try {
      const args = { ...range, ...fixed, cursor };
      const page = await (thread
        ? api.read("conversations.replies", { ...args, ts: thread }, messagePage, signal, priority)
        : api.read("conversations.history", args, messagePage, signal, priority));
      yield page.messages;
      const known = seen.size;
      for (const { ts } of page.messages) seen.add(ts);
      idle = seen.size > known ? 0 : idle + 1;
      tries = 0;
      reached = page.messages.at(-1)?.ts ?? reached;
      cursor = page.response_metadata?.next_cursor;
      if (cursor === undefined) return;
    } catch (error) {
      if (thread && hasCode(error, "thread_not_found")) return;
      if (isUndocumented(error) && ++tries < TRIES) continue;
      // A cursor can expire during a long wait. Going on by time keeps what has been read.
      const bound = thread ? "oldest" : "latest";
      if (!hasCode(error, "invalid_cursor") || reached === undefined || reached === range[bound]) throw error;
      range[bound] = reached;
      cursor = undefined;
    }
  }
  throw endless(thread ? "conversations.replies" : "conversations.history");
}

export async function findMessage(
  api: WebApi,
  listing: Listing,
  matches: (message: SlackMessage) => boolean,
  signal: AbortSignal,
): Promise<SlackMessage | undefined> {
  for await (const page of pages(api, listing, signal)) {
    const found = page.find(matches);
    if (found) return found;
  }
  return undefined;
}
