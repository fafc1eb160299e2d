import { setTimeout as delay } from "node:timers/promises";

/** Resolves with the first truthy result of `probe`. An error that it throws counts as "not yet". */
export async function until<T>(probe: () => T | Promise<T>, what = String(probe), timeoutMs = 20_000) {
  const deadline = Date.now() + timeoutMs;
  let cause: unknown;
  for (let pause = 2; Date.now() < deadline; pause = Math.min(pause * 2, 50)) {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    await delay(pause);
  }
  throw new Error(`Timed out waiting for ${what}`, { cause });
}
