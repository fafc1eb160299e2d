import type { Place } from "../links/directory.ts";

// How the audit log names the deliveries that a command or the console acted on.

const about = (what: string, ids: readonly number[]): string =>
  `${ids.length} ${what}: ${ids.slice(0, 10).join(", ")}${ids.length > 10 ? ", …" : ""}`;

export const aboutQueued = (ids: readonly number[]): string => about("queued", ids);

export const aboutUndelivered = (ids: readonly number[], into?: Place): string => {
  const title = into?.title ? `${JSON.stringify(into.title)} ` : "";
  return about(into ? `undelivered, into ${title}${into.account}:${into.room}` : "undelivered", ids);
};
