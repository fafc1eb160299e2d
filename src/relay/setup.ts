import type { Declaration } from "../links/bridge.ts";
import type { AccountDefinition } from "./accounts/definition.ts";
import type { BridgePatterns } from "./pattern-watch.ts";
import type { Settings } from "./shared/settings.ts";

/** All that the relay is to run: the file's accounts and bridges, the stored bridges, and those of hooks and archives. */
export interface Setup extends Declaration {
  readonly accounts: Readonly<Record<string, AccountDefinition>>;
  readonly settings: Settings;
  readonly patterns: readonly BridgePatterns[];
}
