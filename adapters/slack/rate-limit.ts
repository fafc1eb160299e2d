import { Mutex } from "async-mutex";
import type { Host } from "../../src/envelope/host.ts";
import { Pacer } from "../../src/lib/pacer.ts";
import { hasCode } from "./errors.ts";

/** Slack's published tiers. `chat.postMessage` is limited by channel, which the relay sees to. */
const PER_MINUTE = {
  "apps.connections.open": 50,
  "auth.test": undefined,
  "bots.info": 50,
  "chat.delete": 50,
  "chat.postMessage": undefined,
  "chat.update": 50,
  "conversations.history": 50,
  "conversations.info": 50,
  "conversations.join": 50,
  "conversations.list": 20,
  "conversations.replies": 50,
  "files.completeUploadExternal": 100,
  "files.delete": 50,
  "files.getUploadURLExternal": 100,
  "files.info": 100,
  "pins.add": 20,
  "pins.remove": 20,
  "reactions.add": 50,
  "reactions.remove": 20,
  "usergroups.list": 20,
  "users.conversations": 20,
  "users.info": 100,
};

export type Method = keyof typeof PER_MINUTE;

/** Urgent requests are those that a room's queue is waiting for. */
export type Priority = "urgent" | "routine";

/** Where Slack names no wait, ours doubles between these. */
const UNSTATED_WAIT_MS = { first: 250, longest: 10_000 };
/** How long after a wait the limit is still taken to be close. */
const STRAIN_MS = 120_000;

/** Keeps one method's requests within its limit. */
export function createRateLimit(method: Method, paced: boolean, host: Host) {
  const perMinute = paced ? PER_MINUTE[method] : undefined;
  const pacer = perMinute ? new Pacer({ perSecond: perMinute / 60, burst: perMinute * 0.4 }, host.clock) : undefined;
  const mutex = new Mutex();
  let closedUntil = Number.NEGATIVE_INFINITY;

  /** Waits until a request may go. */
  async function pace(signal: AbortSignal): Promise<void> {
    const closedMs = closedUntil - host.clock.monotonic();
    if (closedMs > 0) {
      host.throttled(closedMs);
      await host.clock.sleep(closedMs, signal);
    }
    const pacedMs = await pacer?.take(signal);
    if (pacedMs) host.throttled(pacedMs);
  }

  /** Urgent callers go first. The mutex takes no signal, so one who has stopped waiting passes its turn on. */
  function enter(priority: Priority, signal: AbortSignal): Promise<() => void> {
    signal.throwIfAborted();
    return new Promise((resolve, reject) => {
      const abort = (): void => reject(signal.reason);
      signal.addEventListener("abort", abort);
      void mutex.acquire(priority === "urgent" ? 1 : 0).then((leave) => {
        signal.removeEventListener("abort", abort);
        if (signal.aborted) leave();
        else resolve(leave);
      });
    });
  }

  return {
    pace,
    /**
     * Repeats a read until it is not rate-limited. Reads overlap until Slack objects; then they go one at a time, each
     * keeping its turn until it is answered, since a free-for-all at one request a minute could starve any of them.
     */
    async waitOut<T>(read: () => Promise<T>, priority: Priority, signal: AbortSignal): Promise<T> {
      let leave: (() => void) | undefined;
      try {
        for (let guess = UNSTATED_WAIT_MS.first; ; guess = Math.min(guess * 2, UNSTATED_WAIT_MS.longest)) {
          leave ??= await enter(priority, signal);
          await pace(signal);
          if (host.clock.monotonic() > closedUntil + STRAIN_MS) {
            leave();
            leave = undefined;
          }
          try {
            return await read();
          } catch (error) {
            if (!hasCode(error, "ratelimited", "rate_limited")) throw error;
            closedUntil = host.clock.monotonic() + (error.retryAfterMs ?? guess);
          }
        }
      } finally {
        leave?.();
      }
    },
  };
}

export type RateLimit = ReturnType<typeof createRateLimit>;
