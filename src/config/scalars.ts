import { type Advice, Refusal } from "../lib/refusal.ts";
import { readCertificates, UNDECODABLE } from "../lib/text-file.ts";
import { didYouMean, foldWord, writeQuoted } from "./advice.ts";
import { type Scalar, trim } from "./document.ts";
import type { References } from "./references.ts";
import { choices, type Shape } from "./shape.ts";

export interface ScalarContext {
  /** The value's key, or its index in a list. */
  readonly key: PropertyKey | undefined;
  readonly references: References;
  warn(advice: Advice): void;
}

const MAX_VALUE_LENGTH = 16_000;
const ENDS_IN_REFERENCE = /(?<!\$)\$\{\w.*\}$/;

/** The value that a scalar means where one of these shapes is due, or undefined for none. Throws a `Refusal`. */
export function readScalar(scalar: Scalar, shapes: readonly Shape[], context: ScalarContext): unknown {
  const marks: Shape = Object.assign({}, ...shapes);
  refuseIfLong(scalar.text);
  refuseIfAmbiguous(scalar, marks, context);
  if (isBlank(scalar)) return undefined;

  const expanded = context.references.expand(scalar.quoted ? scalar.text : trim(scalar.text), context.warn);
  refuseIfLong(expanded);
  const text = marks.secret || marks.verbatim ? expanded : trim(expanded);
  if (text === "") return undefined;
  if (/[^\P{Cc}\t\n]/u.test(text) || ((marks.secret || marks.filePath) && /[\t\n]/.test(text))) {
    const fix = "Keep it on one line. Put a value with backslashes in single quotes: in double ones they are escapes.";
    throw new Refusal({ problem: "has a line break or a control character", fix });
  }
  if (marks.secret) warnOfSlips(scalar, text, context);
  if (marks.certificates) context.references.read(text, readCertificates);
  return marks.serverUrl ? baseUrl(text) : coerce(text, shapes);
}

export function isBlank({ text, quoted }: Scalar): boolean {
  return text === "" || (!quoted && /^(~|null|Null|NULL)?$/.test(trim(text)));
}

function refuseIfLong(text: string): void {
  if (text.length <= MAX_VALUE_LENGTH) return;
  throw new Refusal({ problem: "is far too long", fix: "Check that the right thing was pasted." });
}

/** Refuses what can be read in two ways, since a wrong guess would go unnoticed. */
function refuseIfAmbiguous({ text, quoted, comment, stray }: Scalar, marks: Shape, context: ScalarContext): void {
  const advice = (problem: string, meant: string, otherwise = ""): Advice => ({
    problem,
    fix: otherwise + writeQuoted(context.key, meant, marks.secret),
  });
  if (text.includes(UNDECODABLE)) {
    const fix = "Save the file as UTF-8: in Notepad, File > Save as > Encoding.";
    throw new Refusal({ problem: "is in a legacy code page, such as Windows-1251", fix });
  }
  if (quoted) return;
  if (stray) throw new Refusal(advice("starts like a YAML anchor or alias, but has no counterpart", text));
  if (/^!\S*\s/.test(text)) throw new Refusal(advice("starts like a YAML tag, and there are none to use", text));
  if (/^[“”„‘’].*[“”‘’]$/.test(text)) throw new Refusal(advice("is in typographic quotes", text.slice(1, -1)));

  const whole = (text + comment).trim();
  const ifComment = "For a comment, put a space after the #. ";
  const tight = /^\s*#[^\s#]/.test(comment);
  if (text === "" ? tight : text.startsWith("#") && !marks.roomName) {
    throw new Refusal(advice("starts with #, which begins a comment in YAML", text || whole, ifComment));
  }
  // Only free text can have lost its end, and not where a reference supplies that.
  if (
    text === "" ||
    comment === "" ||
    ENDS_IN_REFERENCE.test(text) ||
    !(marks.secret || marks.roomName || marks.verbatim)
  )
    return;
  if (marks.secret ? /^\s*#\S/.test(comment) : /^\s*#\d/.test(comment)) {
    throw new Refusal(advice("would be cut short at ` #`", whole, ifComment));
  }
  if (marks.secret || tight) {
    context.warn(advice("is read only up to ` #`", whole, "If that is right, quote the part before it. If not: "));
  }
}

function warnOfSlips(scalar: Scalar, text: string, { warn }: ScalarContext): void {
  if (text !== trim(text)) {
    warn({
      problem: "has a space at one end or an invisible character, which is kept",
      fix: "Remove it, if it is a slip.",
    });
  }
  if (!scalar.quoted && /^(\$[A-Z][A-Z\d]*_[A-Z\d_]+|%[A-Z_]+%)$/.test(scalar.text)) {
    warn({ problem: "is taken as it stands", fix: `For a variable, write \${NAME}; otherwise put it in quotes.` });
  }
}

function baseUrl(text: string): string {
  const url = URL.parse(/^(\w+:\/\/|https?:\/)/i.test(text) ? text : `https://${text}`);
  // The schema has the words for what is no web address at all.
  if (!url || !/^https?:$/.test(url.protocol) || /^https?$/.test(url.hostname)) return "?";
  if (url.username || url.password || url.search || url.hash) {
    const fix = "Write the server's address alone, such as https://chat.example.org.";
    throw new Refusal({ problem: "has a login, a ? or a # in it", fix });
  }
  return url.origin + url.pathname.replace(/\/+$/, "");
}

function coerce(text: string, shapes: readonly Shape[]): unknown {
  const takes = (...types: string[]): boolean =>
    shapes.some((shape) => choices(shape).length === 0 && types.includes(shape.type ?? "string"));
  const keywords = shapes.flatMap(choices);
  const keyword = keywords.find((it) => foldWord(String(it)) === foldWord(text));
  if (keyword !== undefined) return keyword;
  if (takes("number", "integer") && /^[+-]?(\d+(\.\d*)?|\.\d+)$/.test(text)) return Number(text);
  if (takes("boolean") && /^(true|yes|y|on|1)$/i.test(text)) return true;
  if (takes("boolean") && /^(false|no|n|off|0)$/i.test(text)) return false;
  if (takes("string")) return text;

  const words = [...keywords.map(String), ...(takes("boolean") ? ["true", "false"] : [])];
  const number = takes("number", "integer") ? ["Write a number in digits, with a point before any fraction."] : [];
  const fix = [...(words.length > 0 ? [didYouMean(text, words)] : []), ...number].join(" Or: ");
  throw new Refusal({ problem: "cannot have this value", fix });
}
