import { EventEmitter } from "node:events";
import { LRUCache } from "lru-cache";
import { LONGEST_TRAIL, TRAIL_MARK, type Trail } from "../../src/envelope/events.ts";
import type { Clock } from "../../src/envelope/host.ts";
import type { MessageId } from "../../src/envelope/ids.ts";
import { within } from "../../src/lib/waits.ts";
import type { SlackMessage } from "./schemas.ts";

/** What each copy carries, twice: Slack has been seen to drop metadata, and promises nothing about block ids. */
export interface Marker {
  /** The key of the action that made it. */
  readonly key: string;
  readonly trail?: Trail | undefined;
}

const BLOCK_MARK = "chatspan:";
const EVENT_TYPE = "chatspan_copy";

export const blockId = ({ key, trail }: Marker): string =>
  trail?.length ? `${BLOCK_MARK}${key}:${trail.join(".")}` : BLOCK_MARK + key;

/** Metadata may not hold a list of strings. */
export const metadata = ({ key, trail }: Marker) => ({
  event_type: EVENT_TYPE,
  event_payload: { key, ...(trail?.length ? { trail: trail.join(".") } : {}) },
});

function inBlock(message: SlackMessage): string[] | undefined {
  const id = message.blocks?.[0]?.block_id;
  return id?.startsWith(BLOCK_MARK) ? id.slice(BLOCK_MARK.length).split(":") : undefined;
}

export const keyOf = (message: SlackMessage): string | undefined =>
  message.metadata?.event_payload?.key ?? inBlock(message)?.[0];

/** Undefined for a message without a marker, and empty for a marker without a valid trail. */
export function trailOf(message: SlackMessage): Trail | undefined {
  const stated = message.metadata?.event_type === EVENT_TYPE ? message.metadata : undefined;
  const block = inBlock(message);
  if (!stated && !block) return undefined;
  const trails = [stated?.event_payload?.trail, block?.[1]].map((marks) => marks?.split("."));
  return trails.find((trail) => trail?.every((mark) => TRAIL_MARK.test(mark)))?.slice(-LONGEST_TRAIL) ?? [];
}

/** What is worth keeping of a message of ours. */
export interface Echo {
  readonly ts: MessageId;
  readonly username?: string | undefined;
}

/** Our own messages as they come back in events. They settle a doubtful send, and tell a file's ts, at no cost. */
export function createEchoes(clock: Clock) {
  const recent = new LRUCache<string, Echo>({ max: 2000 });
  const arrivals = new EventEmitter();

  return {
    hear(message: SlackMessage): void {
      const marker = message.files?.[0]?.id ?? keyOf(message);
      if (marker === undefined) return;
      const echo = { ts: message.ts, username: message.username };
      recent.set(marker, echo);
      arrivals.emit(`echo ${marker}`, echo);
    },

    /** `marker` is an action's key, or a file's id. */
    async wait(marker: string, ms: number, signal: AbortSignal): Promise<Echo | undefined> {
      const heard = recent.get(marker);
      if (heard) return heard;
      const { promise, resolve } = Promise.withResolvers<Echo>();
      arrivals.once(`echo ${marker}`, resolve);
      return within(promise, ms, clock, signal).finally(() => arrivals.off(`echo ${marker}`, resolve));
    },
  };
}

export type Echoes = ReturnType<typeof createEchoes>;
