/** An emoji without its variation selectors, which apps add and drop freely. For comparing, not for showing. */
export function emojiKey(emoji: string): string {
  return emoji.replace(/\ufe0e|\ufe0f/g, "");
}
