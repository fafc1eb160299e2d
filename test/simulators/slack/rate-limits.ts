import type { Call } from "./access.ts";

const TIERS = {
  100: ["users.info", "files.info", "files.getUploadURLExternal", "files.completeUploadExternal"],
  50: [
    ...["chat.update", "chat.delete", "reactions.add", "bots.info", "files.delete", "apps.connections.open"],
    ...["conversations.history", "conversations.replies", "conversations.info", "conversations.join"],
  ],
  20: ["reactions.remove", "pins.add", "pins.remove", "conversations.list", "users.conversations", "usergroups.list"],
};
const PER_MINUTE = new Map(Object.entries(TIERS).flatMap(([rate, methods]) => methods.map((it) => [it, Number(rate)])));

/** Returns a function that admits a call with 0, or gives the ms that it must wait. */
export function rateLimiter(enforceTiers: boolean, now: () => number) {
  const fullAt = new Map<string, number>();

  function take(key: string, perMinute: number, burst: number) {
    const interval = 60_000 / perMinute;
    const next = Math.max(fullAt.get(key) ?? 0, now()) + interval;
    const wait = next - now() - burst * interval;
    if (wait <= 0) fullAt.set(key, next);
    return Math.max(0, wait);
  }

  return (method: string, { workspace, app, args }: Call) => {
    const key = `${app.appId} ${method}`;
    if (workspace.quirks.slowHistory && /^conversations\.(history|replies)$/.test(method)) return take(key, 1, 1);
    if (!enforceTiers) return 0;
    if (method === "chat.postMessage") return take(`${key} ${args.channel}`, 60, 5);
    const perMinute = PER_MINUTE.get(method);
    return perMinute ? take(key, perMinute, perMinute / 2) : 0;
  };
}
