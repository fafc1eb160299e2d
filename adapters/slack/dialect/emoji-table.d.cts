/** A row is: names, the emoji, and its forms with one and with two skin tones, where A and B stand for the tones. */
export const EMOJI_TABLE: string;
