import type { Author } from "../envelope/events.ts";
import { writeText } from "../format/text.ts";
import type { RichText } from "../format/tree.ts";
import { matchesAny } from "../lib/patterns.ts";
import type { Bridge, Options } from "./bridge.ts";

/** What crosses a route, and how. */
export interface Rules extends Omit<Options, "ignore"> {
  readonly bridge: string;
  ignores(author: Pick<Author, "id"> & Partial<Author>, body?: RichText): boolean;
}

function filter({ authors, bots, patterns }: Options["ignore"]): Rules["ignores"] {
  const names = new Set(authors.map((author) => author.toLowerCase()));
  return (author, body) => {
    if (bots && author.bot) return true;
    if (names.has(author.id.toLowerCase()) || names.has(author.name?.toLowerCase() ?? "")) return true;
    // A message whose test has run out of time crosses.
    return body !== undefined && patterns.length > 0 && matchesAny(patterns, body, writeText) === true;
  };
}

/** A pair of rooms that shares several bridges carries what any of them would, in the form set by the first. */
export function mergeRules(bridges: readonly Bridge[]): Rules {
  return bridges
    .map(({ name, partOf, author_template, mass_mentions, moderation, mirror, ignore }): Rules => {
      return { bridge: partOf ?? name, author_template, mass_mentions, moderation, mirror, ignores: filter(ignore) };
    })
    .reduce((first, other) => ({
      bridge: first.bridge,
      author_template: first.author_template,
      mass_mentions: first.mass_mentions || other.mass_mentions,
      moderation: first.moderation || other.moderation,
      mirror: { ...first.mirror, ...Object.fromEntries(Object.entries(other.mirror).filter(([, on]) => on)) },
      ignores: (author, body) => first.ignores(author, body) && other.ignores(author, body),
    }));
}
