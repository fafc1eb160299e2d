import { pino } from "pino";
import type { Log } from "../../envelope/host.ts";
import type { Json } from "../../envelope/ids.ts";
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

type Scrub = (text: string) => string;

const MAX_DEPTH = 8;
/** Keys that every line has already. */
const RESERVED = new Set(["level", "time", "msg"]);

/** Fields as plain JSON. Each string is scrubbed before it is written, so that no secret can break a line's syntax. */
function plainFields(fields: object, scrub: Scrub): Record<string, Json | undefined> {
  const entries = Object.entries(fields instanceof Error ? { error: fields } : fields);
  return Object.fromEntries(entries.map(([key, value]) => [RESERVED.has(key) ? `${key}_` : key, plain(value, scrub)]));
}

function plain(value: unknown, scrub: Scrub, parents: readonly object[] = []): Json | undefined {
  if (typeof value === "string" || typeof value === "bigint") return scrub(String(value).toWellFormed());
  if (typeof value === "number" || typeof value === "boolean" || value === null) return value;
  if (typeof value !== "object") return undefined;
  if (parents.includes(value) || parents.length >= MAX_DEPTH) return "…";

  const inner = (part: unknown): Json | undefined => plain(part, scrub, [...parents, value]);
  if (value instanceof Error) {
    // Libraries hang whole requests and answers on their errors, message text included.
    const { name, message, code, kind, cure, stack, cause } = value as Error & Record<string, unknown>;
    const parts = Object.entries({ name, message, code, kind, cure, stack, cause });
    return Object.fromEntries(parts.map(([key, part]) => [key, inner(part)]));
  }
  if (ArrayBuffer.isView(value)) return `${value.byteLength} bytes`;
  if ("toJSON" in value && typeof value.toJSON === "function") return inner(value.toJSON());
  if (Symbol.iterator in value) return Array.from(value as Iterable<unknown>, (item) => inner(item) ?? null);
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [scrub(key), inner(part)]));
}
