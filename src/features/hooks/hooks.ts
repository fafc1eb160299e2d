import { isDeepStrictEqual } from "node:util";
import type { Config } from "../../config/schema.ts";
import { NO_LINKS } from "../../links/directory.ts";
import type { Runner } from "../../store/db.ts";
import { generatedHooks, generatedHookWith } from "../../store/hooks.ts";
import { storedLinks } from "../../store/rooms.ts";
import { expand } from "./expand.ts";
import { accountOf, declaredIn, digestOf, type Hook, recognise } from "./registry.ts";

interface Survey {
  readonly written: Config;
  readonly whole: Config;
  /** By the digest of their tokens. */
  readonly declared: ReadonlyMap<string, Hook>;
  readonly all: readonly Hook[];
}

/** This instance's view of which hooks there are. */
export class Hooks {
  #latest: Survey | undefined;

  /** The configuration with its hooks as accounts and bridges. */
  async extend(written: Config, store: Runner): Promise<Config> {
    this.#latest = await this.#survey(written, store);
    return this.#latest.whole;
  }

  /** The store has the last word on a generated token, so it works, and stops working, on every instance at once. */
  async find(token: string, store: Runner): Promise<Hook | undefined> {
    const digest = digestOf(token);
    return this.#latest?.declared.get(digest) ?? store.run(generatedHookWith(digest));
  }

  /** False if its bridge or its account has left the configuration. */
  async hasRooms(hook: Hook, store: Runner): Promise<boolean> {
    const isIn = ({ whole }: Survey): boolean => accountOf(hook) in whole.accounts;
    const latest = this.#latest;
    // The news of a new hook may be slower than its first post.
    return latest !== undefined && (isIn(latest) || isIn(await this.#survey(latest.written, store)));
  }

  async #survey(written: Config, store: Runner): Promise<Survey> {
    const before = this.#latest?.written === written ? this.#latest : undefined;
    let declared = before?.all.filter((hook) => hook.declared) ?? declaredIn(written, Date.now());
    if (!before && declared.length > 0) declared = await store.run(recognise(declared));
    const all = [...declared, ...(await store.run(generatedHooks))];
    const whole = expand(
      written,
      all,
      all.some((hook) => hook.room !== null) ? await store.run(storedLinks) : NO_LINKS,
    );
    return {
      written,
      whole: before && isDeepStrictEqual(before.whole, whole) ? before.whole : whole,
      declared: new Map(declared.filter((hook) => hook.kind !== "outgoing").map((hook) => [hook.digest, hook])),
      all,
    };
  }
}
