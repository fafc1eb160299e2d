import { createContext } from "preact";
import { useContext, useEffect, useState } from "preact/hooks";
import type { Overview } from "../src/console/overview.ts";
import { type Parameters, withQuery } from "./api.ts";

/** What the address says after its `#`. It is all of a view's state, so any view can be linked to. */
export interface Whereabouts {
  readonly view: string;
  readonly query: Readonly<Record<string, string | undefined>>;
}

export const linkTo = (view: string, parameters: Parameters = {}): string => withQuery(`#/${view}`, parameters);

export function whereabouts(): Whereabouts {
  const [, view = "", query] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { view, query: Object.fromEntries(new URLSearchParams(query)) };
}

export function useWhereabouts(): Whereabouts {
  const [, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, []);
  return whereabouts();
}

/** What every view is given, and what its parts can ask for. */
export interface ViewProps {
  readonly overview: Overview;
  readonly isAdmin: boolean;
  readonly query: Whereabouts["query"];
  /** Loads the overview again. */
  refresh(): void;
}

// Only the shell shows views, and it always provides them.
export const ViewContext = createContext({} as ViewProps);

export const useView = (): ViewProps => useContext(ViewContext);

const OTHERS: Readonly<Record<string, string>> = { webhook: "Webhook", archive: "Archive" };

/** Hooks and archives count as platforms too, with no colour of their own. */
export const platformNamed = ({ platforms }: Overview, name: string): { title: string; colour?: string } =>
  platforms.find((it) => it.name === name) ?? { title: OTHERS[name] ?? name };

/** A hook or an archive runs as an account and a bridge of its own, named KIND/BRIDGE/NAME. */
export const isAdded = (account: string): boolean => account.includes("/");
