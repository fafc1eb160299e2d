/** Work may follow work for this long before timers and sockets get their turn. */
const LONGEST_RUN_MS = 20;

let run: { readonly since: number; readonly ended: Promise<void> } | undefined;

/**
 * Runs work that may take a while, such as reading or splitting a large message. Each piece of it is bounded, but many
 * in a row would add up, so after a long one the next waits for a whole turn of the event loop.
 */
export async function whenFree<T>(work: () => T): Promise<T> {
  while (run && performance.now() - run.since > LONGEST_RUN_MS) await run.ended;
  run ??= { since: performance.now(), ended: new Promise(endAfterTurn) };
  return work();
}

/** For a long loop to call between its rounds. */
export const giveWay = (): Promise<void> => whenFree(() => {});

function endAfterTurn(resolve: () => void): void {
  // The first may still come before any timer or socket.
  setImmediate(setImmediate, () => {
    run = undefined;
    resolve();
  });
}
