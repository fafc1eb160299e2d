import type { Json } from "../../envelope/ids.ts";

/** What could move the cursor, start a new line or reverse the text. */
const CONTROLS = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

const COLOURS: Readonly<Record<string, number>> = { debug: 90, info: 32, warn: 33, error: 31 };

/** Writes control characters as JSON escapes, so valid JSON stays valid. */
export function printable(text: string): string {
  return text.replace(CONTROLS, (it) => (it === "\n" ? "\\n" : `\\u${it.charCodeAt(0).toString(16).padStart(4, "0")}`));
}

/** A JSON line, for people to read. A stack trace follows on indented lines. */
export function readableLine(json: string, coloured: boolean): string {
  const { time, level, msg, ...fields } = JSON.parse(json) as Record<"time" | "level" | "msg", string>;
  const paint = (colour: number | undefined, text: string): string =>
    coloured ? `\x1b[${colour}m${text}\x1b[0m` : text;
  const pairs = flatten(fields, "");
  const isStack = ([key]: Pair): boolean => key.endsWith(".stack");
  const head = [
    paint(COLOURS.debug, time),
    paint(COLOURS[level], level.toUpperCase().padEnd(5)),
    printable(msg),
    ...pairs
      .filter((pair) => !isStack(pair))
      .map(([key, value]) => paint(COLOURS.debug, `${printable(key)}=`) + printable(word(value))),
  ];
  const frames = pairs.filter(isStack).flatMap(([, stack]) => String(stack).match(/^ {4}at .*/gm) ?? []);
  return [head.join(" "), ...frames.map(printable)].join("\n");
}

type Pair = readonly [key: string, value: Json];

function flatten(fields: object, prefix: string): Pair[] {
  return Object.entries(fields).flatMap(([key, value]: Pair): Pair[] =>
    typeof value === "object" && value !== null && !Array.isArray(value)
      ? flatten(value, `${prefix}${key}.`)
      : [[prefix + key, value]],
  );
}

function word(value: Json): string {
  return typeof value === "string" && /^[^\s"=]+$/.test(value) ? value : JSON.stringify(value);
}
