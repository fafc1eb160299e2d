import { distance } from "fastest-levenshtein";

const MAX_LISTED = 16;

/** Makes `botToken`, `Bot-Token` and `bot_token` the same word. */
export const foldWord = (word: string): string =>
  word
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[\s_-]/g, "");

/** For the operator's own names, in which punctuation counts. */
export const foldName = (name: string): string => name.normalize().toLowerCase();

export const code = (text: unknown): string => `\`${text}\``;

/** The choice that the word is most likely a slip for. */
export function nearest(word: string, choices: readonly string[]): string | undefined {
  const written = foldWord(word);
  let best: string | undefined;
  let limit = Math.min(3, Math.ceil(written.length / 3)) + 1;
  for (const choice of choices) {
    const slips = distance(written, foldWord(choice));
    if (slips < Math.min(limit, written.length)) [best, limit] = [choice, slips];
  }
  return best;
}

export function didYouMean(word: string, choices: readonly string[]): string {
  const guess = nearest(word, choices);
  if (guess !== undefined) return `Did you mean ${code(guess)}?`;
  return `Choose from ${choices.slice(0, MAX_LISTED).map(code).join(", ")}${choices.length > MAX_LISTED ? ", …" : "."}`;
}

export const singleQuoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

/** The line to write. It leaves out a secret, and whatever may have one inside: a URL's login, or a second key. */
export function writeQuoted(key: PropertyKey | undefined, text: string, secret: boolean | undefined): string {
  const hidden = secret || text.length > 200 || /:\/\/.*@|\s[\w-]+:\s|^[\w-]+:\s.*,/.test(text);
  const line = `${typeof key === "string" ? `${key}:` : "-"} ${singleQuoted(hidden ? "…" : text)}`;
  return `Put the whole value in single quotes${hidden ? ", with any ' inside it doubled" : ""}: ${line}`;
}
