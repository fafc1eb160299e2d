import type { Field, Platform } from "../../envelope/platform.ts";
import type { Terminal } from "../session.ts";
import type { Prompter } from "./prompter.ts";

/** What the command line asks for. */
export interface InitOptions {
  readonly file: string;
  readonly dataDir: string;
  readonly database?: string;
  readonly listen: string;
  readonly bridge: string;
  readonly force?: boolean;
  readonly verify: boolean;
  readonly presets: readonly Preset[];
}

/** What flags and variables say about one platform. Its account is named after it. */
export interface Preset {
  readonly platform: Platform;
  readonly chosen: boolean;
  readonly values: Values;
  readonly rooms: readonly string[];
}

/** By key. */
export type Values = Record<string, string>;

export interface Dialogue extends Terminal {
  /** Absent when nobody can be asked. */
  readonly prompter?: Prompter;
  readonly env: NodeJS.ProcessEnv;
}

/** What is offered once something has gone wrong. */
export function extrasOf({ name, setup }: Platform): Field[] {
  return [
    { key: "ca_file", label: "File with your CA's certificate" },
    { key: "proxy", label: "Proxy (a URL, or none)", variable: `${name.toUpperCase()}_PROXY` },
    ...(setup.extras ?? []),
  ];
}

export function fieldsOf(platform: Platform): Field[] {
  const { required, logins } = platform.setup;
  return [...required, ...logins.flatMap((login) => login.fields), ...extrasOf(platform)];
}

export const flagOf = ({ name }: Platform, key: string): string => `--${name}-${key.replaceAll("_", "-")}`;
