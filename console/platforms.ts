import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Overview } from "../src/console/overview.ts";

export const Platforms = createContext<Overview["platforms"]>([]);

/** Hooks and archives count as platforms too, with no colour of their own. */
export function usePlatforms(): (name: string) => { readonly title: string; readonly colour?: string } {
  const platforms = useContext(Platforms);
  return (name) => platforms.find((it) => it.name === name) ?? { title: OTHERS[name] ?? name };
}

const OTHERS: Readonly<Record<string, string>> = { webhook: "Webhook", archive: "Archive" };
