import { LRUCache } from "lru-cache";
import type { Author } from "../../src/envelope/events.ts";
import { isFailure } from "../../src/envelope/failure.ts";
import { holding } from "../../src/lib/bounded.ts";
import { withRetries } from "../../src/lib/transport.ts";
import type { Client } from "./client.ts";
import { isUndocumented } from "./errors.ts";
import { displayName, userOf } from "./frames.ts";

interface Known {
  readonly name: Promise<string>;
  readonly until: number;
}

const NAMES_KEPT = 20_000;
const NAME_LIFE_MS = 600_000;

/** Display names, which no message carries. Where one cannot be had in time, the login stands in. */
export class People {
  readonly #client: Client;
  readonly #known = new LRUCache<string, Known>(holding(NAMES_KEPT));

  constructor(client: Client) {
    this.#client = client;
  }

  /** Never rejects. */
  async author(address: string): Promise<Author> {
    const id = userOf(address);
    let known = this.#known.get(id);
    if (!known || known.until <= this.#client.host.clock.monotonic()) {
      known = { name: this.#lookUp(address, known?.name), until: this.#client.host.clock.monotonic() + NAME_LIFE_MS };
      this.#known.set(id, known);
    }
    return { id, name: await known.name };
  }

  /** An answer that comes too late for this message still serves the next. */
  #lookUp(address: string, former: Promise<string> | undefined): Promise<string> {
    const id = userOf(address);
    const login = id.replace(/@[^@]*$/, "");
    const placeholder = former ?? Promise.resolve(login);
    const { host, tuning } = this.#client;
    const answer = withRetries(() => this.#client.call("getUserDisplayName", { userId: address }, displayName)).then(
      ({ displayName: name }): Known => ({
        name: Promise.resolve(name && userOf(name) !== id ? name : login),
        until: host.clock.monotonic() + NAME_LIFE_MS,
      }),
      (error: unknown): Known => ({
        name: placeholder,
        until:
          isFailure(error, "retry", "account") && !isUndocumented(error) ? 0 : host.clock.monotonic() + NAME_LIFE_MS,
      }),
    );
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, tuning.name, placeholder);
      void answer.then((known) => {
        clearTimeout(timer);
        this.#known.set(id, known);
        resolve(known.name);
      });
    });
  }
}
