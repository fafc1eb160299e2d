import type { Lexer, MarkedExtension, RendererExtension, Token, TokenizerExtension, TokensList } from "marked";
import { escapeHtml } from "./characters.ts";
import { marked } from "./libraries.cjs";
import { allowance, MAX_DEPTH } from "./limits.ts";
import { MAX_LINK_LENGTH } from "./links.ts";

/**
 * marked recurses without a limit, and takes quadratic time on emphasis that never closes, on long blocks and on
 * wide tables. So its work is metered, in characters visited, against an allowance that grows linearly with the input.
 * The message's own allowance caps that. Ordinary text uses a small part of either.
 */
const ALLOWANCE = { fixed: 4_000_000, perCharacter: MAX_DEPTH + 28 };
const PRICE = { emphasisScan: 16, run: 200, plainSearch: 1 / 8, copy: 1 / 128, address: 8 };

/** The characters at which marked stops to look. */
export const MARKS = /[\n*_~`[<&|\\!>@]|:\/\/|www\./g;

class Overspent extends Error {}

type Spend = (work: number) => void;

export interface MarkdownSyntax {
  /** Whether there are blocks, or only inline styles. */
  readonly hasBlocks: boolean;
  readonly overrides: MarkedExtension;
  readonly spans?: readonly Span[];
}

/** An inline construct of our own: text between two marks. */
export interface Span {
  readonly open: string;
  readonly close: string;
  /** Whether the text between the marks is Markdown too. */
  readonly nests: boolean;
  html(inner: string): string;
}

/** HTML, not yet sanitised. Undefined when the text would take too long to parse. */
export function markdownToHtml(source: string, syntax: MarkdownSyntax): string | undefined {
  const left = allowance();
  if (left.visits < 0) return undefined;
  let own = ALLOWANCE.fixed + ALLOWANCE.perCharacter * source.length;
  const spend: Spend = (work) => {
    own -= work;
    left.visits -= Math.min(work, own + work);
    if (own < 0 || left.visits < 0) throw new Overspent();
  };
  // A table takes the backslashes off the bars in its cells.
  const unescaped = source.replaceAll("\\|", "|");
  const spans = (syntax.spans ?? []).filter((span) => unescaped.includes(span.open));
  const { defaults: options } = new (marked().Marked)(SHARED, syntax.overrides, meteredSpans(spend), {
    extensions: spans.map((span) => spanExtension(span, spend)),
  });
  try {
    const lexer = bounded(new (marked().Lexer)(options), spend);
    const parser = new (marked().Parser)(options);
    return syntax.hasBlocks ? parser.parse(lexer.lex(source)) : parser.parseInline(lexer.inlineTokens(source));
  } catch (error) {
    if (error instanceof Overspent) return undefined;
    throw error;
  }
}

const SHARED: MarkedExtension = {
  gfm: true,
  breaks: true,
  extensions: [{ name: "literal", renderer: ({ text }) => escapeHtml(text).replaceAll("\n", "<br>") }],
  renderer: {
    // marked would percent-encode the address, which then no longer matches its label.
    link({ href, text, tokens, raw }) {
      if (!raw.startsWith("[")) return `<a href="${escapeHtml(href)}">${escapeHtml(text)}</a>`;
      return `<a href="${href.replaceAll('"', "&quot;")}">${this.parser.parseInline(tokens)}</a>`;
    },
  },
};

/**
 * Each marker that could open a style may search the rest of its paragraph for a partner, and each reference to an
 * address is written out in full.
 */
function meteredSpans(spend: Spend): MarkedExtension {
  const { prototype } = marked().Tokenizer;
  const scanned = (found: Token | undefined, rest: string): void =>
    spend(PRICE.emphasisScan * (found?.raw.length ?? rest.length));
  return {
    tokenizer: {
      emStrong(rest, masked, before = "") {
        const found = prototype.emStrong.call(this, rest, masked, before);
        if (/^\*\S/.test(rest) || (/^_\S/.test(rest) && !/[\p{L}\p{N}]/u.test(before))) scanned(found, rest);
        return found;
      },
      reflink(rest, links) {
        const found = prototype.reflink.call(this, rest, links);
        if (found && "href" in found) spend(PRICE.address * (found.href.length + (found.title?.length ?? 0)));
        return found;
      },
      del(rest, masked, before) {
        const found = prototype.del.call(this, rest, masked, before);
        if (/^~\S/.test(rest)) scanned(found, rest);
        return found;
      },
    },
  };
}

const LONG_ADDRESS = String.raw`(?:(?:https?|ftp)://|www\.)[^\s<]{${MAX_LINK_LENGTH}}[^\s<]*`;
const SLOW_RUN = new RegExp(String.raw`(${LONG_ADDRESS}|(?<!\s)\s{200,})`, "i");

/** What lies too deep stays literal, and so do a long run of white space and an address too long to be a link. */
function bounded(lexer: Lexer, spend: Spend): Lexer {
  const [blockTokens, inlineTokens, inline] = [lexer.blockTokens, lexer.inlineTokens, lexer.inline];
  const literal = (raw: string, text = raw): Token => ({ type: "literal", raw, text });
  let depth = 0;
  const descend = (source: string, tokens: Token[], lex: () => void): Token[] => {
    spend(source.length);
    if (depth++ <= MAX_DEPTH) lex();
    else tokens.push(literal(source, source.replace(/^[> ]+/gm, "")));
    depth--;
    return tokens;
  };

  lexer.blockTokens = (source: string, tokens: Token[] = [], isClipped?: boolean) =>
    descend(source, tokens, () => {
      // A block may be copied once for each line that joins it.
      for (const block of source.split("\n\n")) spend(PRICE.copy * block.length * block.split("\n").length);
      blockTokens.call(lexer, source, tokens as TokensList, isClipped);
    }) as TokensList;
  lexer.inlineTokens = (source, tokens = []) =>
    descend(source, tokens, () => {
      // A long or half-escaped run of backticks may search all the rest for a partner.
      spend(source.length * (source.match(/\\``|```+/g)?.length ?? 0));
      for (const [index, piece] of source.split(SLOW_RUN).entries()) {
        if (index % 2 === 1) tokens.push(literal(piece));
        else inlineTokens.call(lexer, piece, tokens);
      }
    });
  lexer.inline = (source, tokens) => {
    spend(PRICE.run);
    return inline.call(lexer, source, tokens);
  };
  return lexer;
}

function spanExtension(span: Span, spend: Spend): TokenizerExtension & RendererExtension {
  const search = (rest: string, mark: string, from: number): number => {
    const at = rest.indexOf(mark, from);
    spend(PRICE.plainSearch * (at < 0 ? rest.length : at));
    return at;
  };
  return {
    name: span.open,
    level: "inline",
    start: (rest) => search(rest, span.open, 0),
    tokenizer(rest) {
      const end = rest.startsWith(span.open) ? search(rest, span.close, span.open.length + 1) : -1;
      const text = rest.slice(span.open.length, Math.max(end, 0));
      if (text === "" || text.trim() !== text) return undefined;
      const raw = span.open + text + span.close;
      return { type: span.open, raw, text, tokens: span.nests ? this.lexer.inlineTokens(text) : undefined };
    },
    renderer({ text, tokens }) {
      return span.html(tokens ? this.parser.parseInline(tokens) : text);
    },
  };
}
