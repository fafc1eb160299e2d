/**
 * The rich-text tree that every dialect is read into and written from. It is plain JSON, so it can wait in the store.
 * Strings in it are literal: escaping happens in writers only.
 */
export type RichText = readonly Block[];

export type Block =
  | { readonly type: "paragraph"; readonly content: readonly Inline[] }
  | { readonly type: "heading"; readonly level: number; readonly content: readonly Inline[] }
  | { readonly type: "code"; readonly text: string; readonly language?: string }
  | { readonly type: "maths"; readonly latex: string }
  | { readonly type: "quote"; readonly blocks: RichText }
  /** Numbered when `start` is present. */
  | { readonly type: "list"; readonly start?: number; readonly items: readonly RichText[] }
  | { readonly type: "table"; readonly header: boolean; readonly rows: readonly (readonly Cell[])[] }
  | { readonly type: "rule" };

export type Cell = readonly Inline[];

/** Inline content is a flat run of styled leaves, so a split never has to reopen anything. */
export type Inline = Leaf & { readonly style?: Style };

export type Leaf =
  /** A line break is "\n". Standard emoji, skin tones included, are ordinary Unicode text. */
  | { readonly type: "text"; readonly text: string }
  /** An emoji that Unicode lacks; `name` has no colons. */
  | { readonly type: "emoji"; readonly name: string }
  | { readonly type: "maths"; readonly latex: string }
  /** `at` is Unix ms; `text` is shown where the reader's own time zone cannot be used. */
  | { readonly type: "date"; readonly at: number; readonly text: string; readonly format?: string }
  | Mention;

/**
 * A writer makes every mention that it is given a live one. The relay first swaps ids for the target's own,
 * and turns the rest into text. `name` has no leading @ or #, and is empty until it has been looked up.
 */
export type Mention =
  /** `realm` is set when the id belongs to another platform than the text, as for the person behind a puppet. */
  | ({ readonly type: "user"; readonly id: string; readonly name: string; readonly realm?: string } & Quotable)
  | ({ readonly type: "group"; readonly id: string; readonly name: string; readonly realm?: string } & Quotable)
  | { readonly type: "room"; readonly id: string; readonly name: string }
  /** `name` is the word used at the source: all, room, channel, here or everyone. */
  | { readonly type: "everyone"; readonly name: string };

interface Quotable {
  /** In someone else's words, where it must notify nobody. It becomes text once named, or at the latest in the relay. */
  readonly quoted?: true;
}

export interface Style {
  readonly bold?: true;
  readonly italic?: true;
  readonly underline?: true;
  readonly strike?: true;
  readonly code?: true;
  readonly spoiler?: true;
  readonly script?: "super" | "sub";
  /** #rrggbb */
  readonly color?: string;
  readonly link?: string;
}
