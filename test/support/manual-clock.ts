/** A clock that stands still until a test moves it. */
export function manualClock(start = Date.now()) {
  const sleepers = new Set<{ until: number; wake(): void }>();
  let now = start;
  return {
    now: () => now,
    monotonic: () => now,

    sleep(ms: number, signal?: AbortSignal) {
      return new Promise<void>((resolve, reject) => {
        const wake = () => {
          sleepers.delete(sleeper);
          signal?.removeEventListener("abort", wake);
          if (signal?.aborted) reject(signal.reason);
          else resolve();
        };
        const sleeper = { until: now + ms, wake };
        sleepers.add(sleeper);
        signal?.addEventListener("abort", wake);
        if (ms <= 0 || signal?.aborted) wake();
      });
    },

    /** What each sleeper has left, in ms. */
    waits: () => [...sleepers].map(({ until }) => until - now),

    advance(ms: number) {
      now += ms;
      for (const sleeper of [...sleepers].sort((a, b) => a.until - b.until)) if (sleeper.until <= now) sleeper.wake();
    },
  };
}
