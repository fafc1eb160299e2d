import { useEffect, useState } from "preact/hooks";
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
