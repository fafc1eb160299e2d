import { pino } from "pino";
import type { Log } from "../../envelope/host.ts";
import { plainFields } from "./fields.ts";
import { lossyOutput } from "./output.ts";
import { Scrubber } from "./scrubber.ts";
import { printable, readableLine } from "./terminal.ts";

type Level = "debug" | "info" | "warn" | "error";

interface LogSettings {
  readonly level: Level;
  readonly format: "auto" | "json" | "text";
}

/** A log and all its children share one level and one set of secrets. */
export interface RootLog extends Log {
  /** A log that adds these fields to each line. A function among them is given the line's own fields. */
  child(fields: object): RootLog;
  /** Hides more secrets. The earlier ones stay hidden. */
  hide(secrets: readonly string[]): void;
  /** For text that is shown or stored elsewhere. */
  scrub(text: string): string;
  setLevel(level: Level): void;
}

export interface LogStream {
  write(line: string): unknown;
  readonly isTTY?: boolean;
  hasColors?(): boolean;
}

export function createLog(settings: LogSettings, secrets: readonly string[], given?: LogStream): RootLog {
  const scrubber = new Scrubber();
  scrubber.hide(secrets);
  const scrub = (text: string): string => scrubber.scrub(text);

  const stream: LogStream = given ?? process.stderr;
  const readable = settings.format === "auto" ? stream.isTTY === true : settings.format === "text";
  const coloured = stream.hasColors?.() ?? false;
  const lineOf = (json: string): string => `${readable ? readableLine(json, coloured) : printable(json.trimEnd())}\n`;
  const lossOf = (count: number): string =>
    lineOf(JSON.stringify({ level: "warn", time: new Date().toISOString(), count, msg: "log lines were lost" }));
  const output = given ?? lossyOutput(process.stderr, lossOf);
  const logger = pino(
    {
      level: settings.level,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      // Errors are plain data by the time that pino sees them.
      serializers: { err: (error: unknown) => error },
    },
    { write: (json) => output.write(lineOf(json)) },
  );

  // Pino's own children would write their fields down once, before a later secret is known.
  function withFields(bound: object): RootLog {
    const writer = (level: Level) => (fields: object, message: string) => {
      if (!logger.isLevelEnabled(level)) return;
      const added = Object.entries(bound).map(([key, it]) => [key, typeof it === "function" ? it(fields) : it]);
      const line = { ...plainFields(Object.fromEntries(added), scrub), ...plainFields(fields, scrub) };
      logger[level](line, scrub(message));
    };
    return {
      debug: writer("debug"),
      info: writer("info"),
      warn: writer("warn"),
      error: writer("error"),
      child: (fields) => withFields({ ...bound, ...fields }),
      hide: (more) => scrubber.hide(more),
      scrub,
      setLevel(level) {
        logger.level = level;
      },
    };
  }
  return withFields({});
}
