import { type Document, LineCounter, parseAllDocuments } from "yaml";
import type { Diagnostics } from "./errors.ts";
import { escapeSyntax, plainLines } from "./lenient.ts";
import { type Repair, repairsNear } from "./repairs.ts";

export interface Parsed {
  /** As `escapeSyntax` left it. */
  readonly source: string;
  readonly documents: readonly Document.Parsed[];
  /** Infinity when there is no error. */
  readonly errorLine: number;
  lineAt(offset: number): number;
}

/** How many characters may be parsed again in search of repairs, and the least that one try counts for. */
const REPAIR_BUDGET = 400_000;
const LEAST_COST = 1000;

/** A megabyte of these would hold the parser, and a reloading daemon, for seconds. 10,000 rooms fit the limit. */
const STRUCTURE = /[\n,[\]{}]|[-:?] /g;
const MAX_STRUCTURE = 110_000;

/**
 * Parses YAML with every scalar left as text. A parser's errors come in cascades and quote the source, secrets
 * included; so each is reported as the edit that gets the parser furthest, and reading goes on as if that were made.
 */
export function parseYaml(text: string, diagnostics: Diagnostics): Parsed {
  if ((text.match(STRUCTURE)?.length ?? 0) > MAX_STRUCTURE) {
    diagnostics.giveUp(undefined, { problem: "has far too many entries", fix: "Check that it is the right file." });
  }
  let lines = plainLines(text);
  let parsed = parse(lines, diagnostics);
  let tries = Math.floor(REPAIR_BUDGET / Math.max(text.length, LEAST_COST));
  while (parsed.errorLine < Infinity) {
    const { errorLine } = parsed;
    let best: Repair | undefined;
    for (const repair of repairsNear(lines, errorLine - 1)) {
      if (parsed.errorLine === Infinity || tries-- <= 0) break;
      const attempt = parse(lines.with(repair.index, repair.line), diagnostics);
      if (attempt.errorLine > Math.max(parsed.errorLine, repair.index + 1)) [best, parsed] = [repair, attempt];
    }
    if (!best) {
      return diagnostics.giveUp(errorLine, {
        problem: "is not valid YAML, or follows one that is not",
        fix: "Check the indentation, colons, brackets and quotes. A value with punctuation goes in single quotes.",
      });
    }
    diagnostics.refuseLine(best.index + 1, best, best.key ? [best.key] : []);
    lines = lines.with(best.index, best.line);
  }
  return parsed;
}

function parse(lines: readonly string[], diagnostics: Diagnostics): Parsed {
  const source = escapeSyntax(lines.join("\n"));
  const lineCounter = new LineCounter();
  let documents: readonly Document.Parsed[];
  try {
    documents = parseAllDocuments(source, { schema: "failsafe", uniqueKeys: false, prettyErrors: false, lineCounter });
  } catch (error) {
    // The parser recurses for each level, and each further `key: ` on a line opens one.
    if (!(error instanceof RangeError)) throw error;
    return diagnostics.giveUp(undefined, {
      problem: "is nested far too deeply",
      fix: "Check that it is the right file.",
    });
  }
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;
  const lastLine = lineAt(source.trimEnd().length);
  const errorLine = documents
    .flatMap(({ errors }) => errors)
    .reduce((first, { pos }) => Math.min(first, lineAt(pos[0]), lastLine), Infinity);
  return { source, documents, errorLine, lineAt };
}
