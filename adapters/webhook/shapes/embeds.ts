import { z } from "zod";
import { readMarkdown } from "../../../src/format/markdown-read.ts";
import { type RichText, text } from "../../../src/format/tree.ts";
import { prepend, stack } from "../../../src/format/walk.ts";
import { optional } from "../rejection.ts";
import { line, quoted, strong, words } from "./card.ts";

/** Scripts put numbers where Discord's manual has strings, and Discord takes them. */
const value = z.union([z.string(), z.number(), z.boolean()], "expected a string").transform(String).nullish();
const picture = z.object({ url: optional }).nullish();

export const embed = z.object({
  title: value,
  description: value,
  url: optional,
  author: z.object({ name: value, url: optional }).nullish(),
  fields: z.array(z.object({ name: value, value })).nullish(),
  image: picture,
  thumbnail: picture,
  footer: z.object({ text: value }).nullish(),
  timestamp: value,
});

/** A card beside a bar, as Discord draws it. Its pictures become links: a dead one must not cost an alert. */
export function readEmbed(card: z.infer<typeof embed>, read = readMarkdown): RichText {
  const fields = (card.fields ?? []).map(({ name, value }) => {
    const label = strong(name);
    return prepend(label.length > 0 && value ? [...label, text(": ")] : label, read(value ?? ""));
  });
  const pictures = [card.image?.url, card.thumbnail?.url].filter((url) => /^https?:/i.test(url ?? ""));
  return quoted(
    stack([
      line(words(card.author?.name, card.author?.url)),
      line(strong(card.title || card.url, card.url)),
      read(card.description ?? ""),
      ...fields,
      ...pictures.map((url) => line(words(url, url))),
      line(words([card.footer?.text, card.timestamp].filter(Boolean).join(" · "), undefined, { italic: true })),
    ]),
  );
}
