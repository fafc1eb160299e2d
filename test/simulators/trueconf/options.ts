import type { ServerOptions } from "../server.ts";
import { LIKELY_QUIRKS, type Quirks } from "./quirks.ts";

const DEFAULTS = {
  /** The part of every user id after the @. */
  domain: "video.example.org",
  /** From 5.5.0 to 5.5.8. Older servers lack methods, fields and error codes. */
  version: "5.5.8",
  /** When false, only the OAuth application can log in. */
  passwordLogin: true,
  tokenLifeMs: 30 * 86_400_000,
  /** A notification left unacknowledged for this long closes its connection. */
  ackTimeoutMs: 300_000,
  /** How many unread messages are replayed after `auth`. */
  replayLimit: 1000,
  /** How far the server's clock is ahead of the real one. */
  clockSkewMs: 0,
  maxFileSize: null as number | null,
  extensions: null as { mode: "allow" | "block"; list: string[] } | null,
  /** The scheme, host and port in download URLs, where the server knows itself by another address. */
  downloadOrigin: undefined as string | undefined,
};

/** Read on every request, so a test may change them while the simulator runs. */
export type Settings = typeof DEFAULTS & { quirks: Quirks };

export interface TrueconfSimulatorOptions extends Partial<typeof DEFAULTS>, ServerOptions {
  quirks?: Partial<Quirks>;
}

export function settingsOf({ port: _port, tls: _tls, quirks, ...given }: TrueconfSimulatorOptions): Settings {
  return { ...DEFAULTS, ...given, quirks: { ...LIKELY_QUIRKS, ...quirks } };
}

/** Whether the server is 5.5.`patch` or later. */
export const atLeast = (settings: Settings, patch: number): boolean => Number(settings.version.split(".")[2]) >= patch;

export const serverTime = (settings: Settings): number => Date.now() + settings.clockSkewMs;
