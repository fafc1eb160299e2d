import type { Overview } from "../../src/console/overview.ts";
import type { Whereabouts } from "../location.ts";

/** What every view is given. */
export interface ViewProps {
  readonly overview: Overview;
  readonly isAdmin: boolean;
  readonly query: Whereabouts["query"];
  /** Loads the overview again. */
  refresh(): void;
}

export const platformOf = ({ status }: Overview, account: string): string =>
  status.accounts.find(({ name }) => name === account)?.platform ?? "";

/** A hook or an archive runs as an account and a bridge of its own, named KIND/BRIDGE/NAME. */
export const isAdded = (account: string): boolean => account.includes("/");
