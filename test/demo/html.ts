import sanitizeHtml from "sanitize-html";
import { escapeHtml } from "../../src/format/characters.ts";

/** Markup that is safe to put in the page. Only this file makes it. */
class Html {
  readonly source: string;

  constructor(source: string) {
    this.source = source;
  }
}

export type { Html };

/** A template in which every value is text, unless it is `Html`. False and undefined leave nothing. */
export function html(parts: TemplateStringsArray, ...values: unknown[]): Html {
  return new Html(String.raw({ raw: parts }, ...values.map(sourceOf)));
}

function sourceOf(value: unknown): string {
  if (value instanceof Html) return value.source;
  if (Array.isArray(value)) return value.map(sourceOf).join("");
  return value === undefined || value === false ? "" : escapeHtml(String(value));
}

const canOpen = (href: string) => /^(https?|mailto):/i.test(href);

export const link = (href: string, label: unknown): Html =>
  canOpen(href) ? html`<a href="${href}" target="_blank" rel="noreferrer">${label}</a>` : html`${label}`;

/** A platform's HTML, cut down to the tags that its apps draw. A link that starts with `mentionPrefix` is a mention. */
export function showHtml(source: string, tags: string, mentionPrefix: string): Html {
  const anchor = (_tag: string, { href = "" }) => {
    if (href.startsWith(mentionPrefix)) return { tagName: "mark", attribs: {} };
    return { tagName: "a", attribs: canOpen(href) ? { href, target: "_blank", rel: "noreferrer" } : {} };
  };
  return new Html(
    sanitizeHtml(source, {
      allowedTags: [...tags.split(" "), "mark"],
      allowedAttributes: { a: ["href", "target", "rel"], ol: ["start"] },
      transformTags: { a: anchor },
    }),
  );
}
