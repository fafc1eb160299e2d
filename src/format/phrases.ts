import { plain, prepend, type RichText, text } from "./tree.ts";

// What the bridge says in its own words, the same way on every platform.

export const EDITED = "(edited)";

/** The new text of a copy that only another user could edit, as the bot says it in a reply. */
export const asCorrection = <Part extends { readonly body: RichText }>(part: Part): Part => ({
  ...part,
  body: prepend([text(`${EDITED} `, { italic: true })], part.body),
});

/** The placeholder for a person's message that cannot be read. `what` is the platform's name for its kind. */
export function unreadableBody(what?: string): RichText {
  const kind = what !== undefined && /^[\w.-]{1,60}$/.test(what) ? ` (${what})` : "";
  return plain(`sent a message that the bridge cannot read${kind}`, { italic: true });
}

export function byteSize(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${["B", "kB", "MB", "GB"][power]}`;
}
