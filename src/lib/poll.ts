import { setTimeout as delay } from "node:timers/promises";

/** The first truthy result of `probe`, which is asked at least once; undefined after `patienceMs`. */
export async function poll<T>(probe: () => T | Promise<T>, patienceMs: number): Promise<T | undefined> {
  const start = performance.now();
  for (;;) {
    const result = await probe();
    if (result) return result;
    const waited = performance.now() - start;
    if (waited >= patienceMs) return undefined;
    await delay(Math.min(5 + waited / 20, 100));
  }
}
