import { type RichText, text } from "./tree.ts";
import { prepend } from "./walk.ts";

export const EDITED = "(edited)";

/** The new text of a copy that only another user could edit, as the bot says it in a reply. */
export const asCorrection = <Part extends { readonly body: RichText }>(part: Part): Part => ({
  ...part,
  body: prepend([text(`${EDITED} `, { italic: true })], part.body),
});
