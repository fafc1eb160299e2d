import { Failure } from "../envelope/failure.ts";
import type { Clock } from "../envelope/host.ts";

/** The server has seen the password, and turned it down. */
export class LoginRefusal extends Failure {
  constructor(reason: string, cure: string | undefined) {
    super("account", reason, { cure });
  }
}

/** Spaces out the tries of a password that is being refused, since directories lock an account after a few. */
export class LoginGuard {
  readonly #clock: Clock;
  readonly #pausesMs: readonly number[];
  #refusals = 0;
  #pause: { readonly failure: Failure; readonly until: number } | undefined;

  /** The pause after each refusal in a row. The last one repeats. */
  constructor(clock: Clock, pausesMs: readonly number[]) {
    this.#clock = clock;
    this.#pausesMs = pausesMs;
  }

  get isPaused(): boolean {
    return this.#pause !== undefined && this.#clock.monotonic() < this.#pause.until;
  }

  /** During a pause the last refusal is thrown again, and nothing is asked. */
  async attempt<T>(logIn: () => Promise<T>): Promise<T> {
    if (this.isPaused) throw this.#pause?.failure;
    const grant = await logIn().catch((error: unknown) => {
      throw error instanceof LoginRefusal ? this.#refused(error) : error;
    });
    this.#refusals = 0;
    return grant;
  }

  #refused(refusal: Failure): Failure {
    const ms = this.#pausesMs[this.#refusals++] ?? this.#pausesMs.at(-1) ?? 0;
    if (ms === 0) return refusal;
    const cure = `${refusal.cure ?? ""} Logins pause for ${Math.ceil(ms / 60_000)} minutes, or until a reload.`.trim();
    const failure = new Failure("account", refusal.reason, { cure });
    this.#pause = { failure, until: this.#clock.monotonic() + ms };
    return failure;
  }
}
