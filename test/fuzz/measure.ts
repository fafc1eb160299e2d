import { setImmediate as nextTurn } from "node:timers/promises";

/** This thread's processor time, which other load on the machine disturbs least. */
export function cpuMs(): number {
  const { user, system } = process.threadCpuUsage();
  return (user + system) / 1000;
}

/** The time that the work takes in all, and the most that it takes within one turn of the event loop. */
export async function measure(work: () => unknown): Promise<{ total: number; block: number }> {
  const start = cpuMs();
  let [last, block, isDone] = [start, 0, false];
  const watching = (async () => {
    while (!isDone) {
      await nextTurn();
      const now = cpuMs();
      [last, block] = [now, Math.max(block, now - last)];
    }
  })();
  try {
    await work();
  } finally {
    isDone = true;
    await watching;
  }
  return { total: last - start, block };
}
