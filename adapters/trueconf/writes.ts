import { silence } from "./errors.ts";

export const UNANSWERED = "TrueConf has not answered yet";

/**
 * The writes that the server has yet to answer. It may take minutes over one and still carry it out, so a write is
 * not given up early. Its caller is let go, and the same write is not made again until its outcome is known.
 */
export class PendingWrites<About> {
  readonly #patienceMs: number;
  readonly #open = new Map<string, { about: About; over: Promise<void> }>();

  constructor(patienceMs: number) {
    this.#patienceMs = patienceMs;
  }

  get open(): About[] {
    return [...this.#open.values()].map(({ about }) => about);
  }

  demandAnswered(name: string): void {
    if (this.#open.has(name)) throw silence("retry", UNANSWERED);
  }

  async make<T>(name: string, about: About, write: () => Promise<T>): Promise<T> {
    for (let earlier = this.#open.get(name); earlier; earlier = this.#open.get(name)) {
      await this.#patiently(earlier.over, "retry");
    }
    const outcome = write();
    const forget = (): void => void this.#open.delete(name);
    this.#open.set(name, { about, over: outcome.then(forget, forget) });
    return this.#patiently(outcome, "unknown");
  }

  #patiently<T>(outcome: Promise<T>, kind: "retry" | "unknown"): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(silence(kind, UNANSWERED)), this.#patienceMs);
      outcome.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}
