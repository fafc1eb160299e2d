export const MAX_INPUT_BYTES = 1024 * 1024;

/** Quotes and lists nested deeper than this are flattened. */
export const MAX_DEPTH = 100;

export class InputTooLarge extends Error {
  override readonly name = "InputTooLarge";

  constructor() {
    super(`the text is too large: the limit is 1 MB (${MAX_INPUT_BYTES} bytes)`);
  }
}

export function checkSize(input: string): void {
  if (input.length * 3 > MAX_INPUT_BYTES && Buffer.byteLength(input) > MAX_INPUT_BYTES) throw new InputTooLarge();
}

/** Counts the strings, and a byte for every other value. It does not recurse, since JSON can nest without end. */
export function checkJsonSize(json: unknown): void {
  let bytes = 0;
  for (const pending = [json]; pending.length > 0; ) {
    const value = pending.pop();
    bytes += typeof value === "string" ? Buffer.byteLength(value) || 1 : 1;
    if (bytes > MAX_INPUT_BYTES) throw new InputTooLarge();
    if (typeof value === "object" && value !== null) for (const child of Object.values(value)) pending.push(child);
  }
}

/**
 * How much formatting is still to be read in one message. It is counted and not timed, since the same content must give
 * the same tree. What it does not cover is read as literal text, which costs next to nothing.
 */
export interface Allowance {
  /** Characters that may start markup in Markdown or mrkdwn, line breaks, and ranges. */
  marks: number;
  /** Of HTML, be it made from Markdown. */
  tags: number;
  /** Characters that `marked` may visit. */
  visits: number;
  /** Characters of addresses. Every leaf carries its link, so a short input could otherwise make a huge tree. */
  linkUnits: number;
  /** Blocks, items, cells and leaves that one tree may have. */
  readonly nodes: number;
}

const FULL: Readonly<Allowance> = { marks: 8000, tags: 6000, visits: 8_000_000, linkUnits: 2_000_000, nodes: 12_000 };

const ALL = Number.POSITIVE_INFINITY;

/** For where nobody else is waiting. */
export const AMPLE: Readonly<Allowance> = { ...FULL, marks: ALL, tags: ALL, visits: ALL, nodes: ALL };

/** Text without marks costs something too, and so does each piece of text, however short. */
export const CHARACTERS_PER_MARK = 32;
export const PIECE = 8;

let shared: Allowance | undefined;

/** Makes all the readers that `read` calls share one allowance, as the thousand fields of one post must. */
export function asOneMessage<T>(read: () => T, granted = FULL): T {
  if (shared) return read();
  shared = { ...granted };
  try {
    return read();
  } finally {
    shared = undefined;
  }
}

export const allowance = (): Allowance => shared ?? { ...FULL };

const FULL_LINE = 2000;

/** Pays for as much of the source as the allowance covers, up to a line's end if one is near. `marks` is global. */
export function afford(source: string, marks: RegExp): [covered: string, rest: string] {
  const left = allowance();
  const most = left.marks - PIECE;
  if (most <= 0) return ["", source];
  let [count, end] = [0, source.length];
  marks.lastIndex = 0;
  while (marks.test(source) && count + marks.lastIndex / CHARACTERS_PER_MARK < most) count++;
  if (marks.lastIndex > 0) end = marks.lastIndex - 1;
  end = Math.min(end, Math.floor((most - count) * CHARACTERS_PER_MARK));
  left.marks = end < source.length ? 0 : most - count - end / CHARACTERS_PER_MARK;
  if (end >= source.length) return [source, ""];
  const at = breakBefore(source, end);
  return [source.slice(0, at), source.slice(at)];
}

/** The start of the line, or else of the word, that `index` is in. */
export function breakBefore(source: string, index: number): number {
  const from = Math.max(0, index - FULL_LINE);
  const near = source.slice(from, index);
  const inPair = (source.codePointAt(index - 1) ?? 0) > 0xffff;
  return from + (near.lastIndexOf("\n") + 1 || near.lastIndexOf(" ") + 1 || near.length - Number(inPair));
}
