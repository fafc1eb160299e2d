import { LONGEST_TRAIL, TRAIL_MARK, type Trail } from "../../src/envelope/events.ts";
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
