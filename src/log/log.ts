import { pino } from "pino";
import type { Config } from "../config/schema.ts";
import type { Log } from "../envelope/host.ts";

export interface RootLog extends Log {
  child(fields: object): RootLog;
  hide(secrets: readonly string[]): void;
  scrub(text: string): string;
  setLevel(level: Config["log"]["level"]): void;
}

export function createLog(
  settings: Config["log"],
  secrets: readonly string[],
  stream: { write(line: string): unknown; readonly isTTY?: boolean } = process.stderr,
): RootLog {
  const hidden = [...secrets];
  const scrub = (text: string): string => hidden.reduce((rest, it) => rest.replaceAll(it, "[secret]"), text);
  const root = pino({ level: settings.level }, { write: (line) => stream.write(scrub(line)) });
  const wrap = (bound: object): RootLog => ({
    debug: (fields, message) => root.debug({ ...bound, ...fields }, message),
    info: (fields, message) => root.info({ ...bound, ...fields }, message),
    warn: (fields, message) => root.warn({ ...bound, ...fields }, message),
    error: (fields, message) => root.error({ ...bound, ...fields }, message),
    child: (fields) => wrap({ ...bound, ...fields }),
    hide: (more) => void hidden.push(...more),
    scrub,
    setLevel: (level) => {
      root.level = level;
    },
  });
  return wrap({});
}
