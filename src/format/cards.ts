import { cleanText } from "./characters.ts";
import { type Block, plain, type RichText } from "./tree.ts";

/** Slack takes 100 attachments in a message, and Discord 10 embeds. */
const MOST_CARDS = 1000;

/** Reads each card of a message. Of those beyond any sensible number, only the values are kept, one to a line. */
export function readCards<Card>(cards: readonly Card[], read: (card: Card) => RichText): Block[] {
  const values: string[] = [];
  for (const pending: unknown[] = cards.slice(MOST_CARDS).reverse(); pending.length > 0; ) {
    const json = pending.pop();
    if (typeof json === "object" && json !== null)
      for (const child of Object.values(json).reverse()) pending.push(child);
    else if (typeof json === "string" || typeof json === "number") values.push(String(json));
  }
  return [...cards.slice(0, MOST_CARDS).flatMap((card) => read(card)), ...plain(cleanText(values.join("\n")))];
}
