import type { Problem } from "../envelope/failure.ts";
import type { Clock, Log } from "../envelope/host.ts";
import { slowPatterns } from "../lib/patterns.ts";
import type { AccountStatus } from "../store/status.ts";
import type { Store } from "../store/store.ts";
import type { Notices } from "./shared/notices.ts";

const LONGEST_SHOWN = 300;
const LOG_EVERY_MS = 60_000;

const CURE = "Simplify it. A repeat inside a repeat, as in (a+)+, or a leading .* can take very long on some texts.";

export interface BridgePatterns {
  readonly bridge: string;
  readonly accounts: readonly string[];
  readonly sources: readonly string[];
}

interface Dependencies {
  readonly notices: Notices;
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  patterns(): readonly BridgePatterns[];
}

/** Tells the operator of each pattern that has run out of time, for as long as it stays in the configuration. */
export class PatternWatch {
  readonly #deps: Dependencies;
  /** When each was last logged. */
  readonly #slow = new Map<string, number>();

  constructor(deps: Dependencies) {
    this.#deps = deps;
    slowPatterns.on("slow", this.#report);
  }

  stop(): void {
    slowPatterns.off("slow", this.#report);
  }

  /** Adds each warning to one of the accounts: the first in the pattern's bridge. */
  addTo(accounts: readonly AccountStatus[]): readonly AccountStatus[] {
    const names = accounts.map(({ name }) => name);
    const warnings = [...this.#slow.keys()].flatMap((source) => this.#warningOf(source) ?? []);
    return accounts.map((account) => {
      const own = warnings.filter(
        (it) => (it.accounts.find((name) => names.includes(name)) ?? names[0]) === account.name,
      );
      return { ...account, warnings: [...account.warnings, ...own.map((it) => it.problem)] };
    });
  }

  #warningOf(source: string): { readonly accounts: readonly string[]; readonly problem: Problem } | undefined {
    const found = this.#deps.patterns().find((it) => it.sources.includes(source));
    if (!found) return undefined;
    const shown = source.length > LONGEST_SHOWN ? `${source.slice(0, LONGEST_SHOWN)}…` : source;
    const reason = `the pattern ${shown} of the bridge ${found.bridge} ran out of time, so a message crossed untested`;
    return { accounts: found.accounts, problem: { reason, cure: CURE } };
  }

  readonly #report = (source: string): void => {
    const { clock, log, notices, store } = this.#deps;
    if (clock.monotonic() - (this.#slow.get(source) ?? Number.NEGATIVE_INFINITY) < LOG_EVERY_MS) return;
    const problem = this.#warningOf(source)?.problem;
    if (!problem) return;
    this.#slow.set(source, clock.monotonic());
    log.warn({ pattern: source, ...problem }, "a pattern is too slow");
    notices.alert(`pattern ${source}`, "A pattern is too slow", problem).catch((error) => store.fail(error));
  };
}
