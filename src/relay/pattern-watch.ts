import type { BridgeConfig } from "../config/schema.ts";
import type { Problem } from "../envelope/failure.ts";
import { slowPatterns } from "../lib/patterns.ts";
import type { AccountStatus } from "../store/status.ts";
import type { Context } from "./context.ts";

const LONGEST_SHOWN = 300;
const LOG_EVERY_MS = 60_000;

const CURE = "Simplify it. A repeat inside a repeat, as in (a+)+, or a leading .* can take very long on some texts.";

const patternsOf = ({ ignore, hooks }: BridgeConfig): (string | undefined)[] => [
  ...ignore.patterns,
  ...hooks.outgoing.map((hook) => hook.pattern),
];

/** Tells the operator of each pattern that has run out of time, for as long as it stays in the configuration. */
export class PatternWatch {
  readonly #context: Pick<Context, "config" | "clock" | "log" | "notices" | "store">;
  /** When each was last logged. */
  readonly #slow = new Map<string, number>();

  constructor(context: Pick<Context, "config" | "clock" | "log" | "notices" | "store">) {
    this.#context = context;
    slowPatterns.on("slow", this.#report);
  }

  stop(): void {
    slowPatterns.off("slow", this.#report);
  }

  /** Adds each warning to one of the accounts: the first in the pattern's bridge. */
  addTo(accounts: readonly AccountStatus[]): readonly AccountStatus[] {
    const names = accounts.map(({ name }) => name);
    const warnings = [...this.#slow.keys()].flatMap((source) => this.#warningOf(source) ?? []);
    const bearerOf = ({ rooms }: BridgeConfig): string | undefined =>
      rooms.find(({ account }) => names.includes(account))?.account ?? names[0];
    return accounts.map((account) => {
      const own = warnings.filter(({ bridge }) => bearerOf(bridge) === account.name).map(({ problem }) => problem);
      return { ...account, warnings: [...account.warnings, ...own] };
    });
  }

  #warningOf(source: string): { readonly bridge: BridgeConfig; readonly problem: Problem } | undefined {
    const [name, bridge] =
      Object.entries(this.#context.config.bridges).find(([, it]) => patternsOf(it).includes(source)) ?? [];
    const shown = source.length > LONGEST_SHOWN ? `${source.slice(0, LONGEST_SHOWN)}…` : source;
    const reason = `the pattern ${shown} of the bridge ${name} ran out of time, so a message crossed untested`;
    return bridge && { bridge, problem: { reason, cure: CURE } };
  }

  readonly #report = (source: string): void => {
    const { clock, log, notices, store } = this.#context;
    if (clock.monotonic() - (this.#slow.get(source) ?? Number.NEGATIVE_INFINITY) < LOG_EVERY_MS) return;
    const problem = this.#warningOf(source)?.problem;
    if (!problem) return;
    this.#slow.set(source, clock.monotonic());
    log.warn({ pattern: source, ...problem }, "a pattern is too slow");
    notices.alert(`pattern ${source}`, "A pattern is too slow", problem).catch((error) => store.fail(error));
  };
}
