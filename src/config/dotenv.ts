export interface Assignment {
  readonly line: number;
  readonly value: string;
  /** What follows a value without quotes from its first ` #` on. */
  readonly comment: string;
  /** The value opens a quote and does not end with it. */
  readonly unclosed: boolean;
}

const ASSIGNMENT = /^\s*(?:(?:export|set)\s+)?(\w+)\s*[=:](.*)$/is;
const QUOTED = /^(?:'([^']*)'|"((?:[^"\\]|\\.)*)")\s*(?:#.*)?$/s;

/**
 * The assignments of a `.env` file; the last one of a name wins. Node's own parser would cut `a#b` short at the `#`,
 * turn the `\n` of a Windows path into a line break, and tell of neither.
 */
export function parseDotenv(text: string): Map<string, Assignment> {
  const assignments = new Map<string, Assignment>();
  for (const [index, line] of text.split("\n").entries()) {
    const [, name, rest = ""] = ASSIGNMENT.exec(line) ?? [];
    if (name !== undefined) assignments.set(name, { line: index + 1, ...valueIn(rest) });
  }
  return assignments;
}

function valueIn(text: string): Omit<Assignment, "line"> {
  const [, single, double] = QUOTED.exec(text.trim()) ?? [];
  const quoted = single ?? double?.replace(/\\(["\\])/g, "$1");
  if (quoted !== undefined) return { value: quoted, comment: "", unclosed: false };
  const cut = text.search(/\s#|$/);
  return { value: text.slice(0, cut).trim(), comment: text.slice(cut), unclosed: /^\s*["']/.test(text) };
}
