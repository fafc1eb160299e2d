/** Lets slow work, such as looking up names, run side by side, while its results are used in the order of arrival. */
export class InOrder<Queue> {
  readonly #tails = new Map<Queue, Promise<void>>();

  /** Calls `use` once the work is done and everything before it in the queue has been used, or has failed. */
  take<Result, Used>(queue: Queue, work: Promise<Result>, use: (result: Result) => Used): Promise<Used> {
    const previous = this.#tails.get(queue);
    const used = Promise.all([work, previous]).then(([result]) => use(result));
    const tail = Promise.allSettled([used, previous]).then(() => {
      if (this.#tails.get(queue) === tail) this.#tails.delete(queue);
    });
    this.#tails.set(queue, tail);
    return used;
  }

  /** Resolves when what is in the queue now is over. Undefined when it is empty. */
  pending(queue: Queue): Promise<void> | undefined {
    return this.#tails.get(queue);
  }
}
