import { type Block, type Inline, type RichText, type Style, text } from "./tree.ts";

/** Gathers leaves into paragraphs, between blocks, and treats white space as a browser does. */
export class Flow {
  readonly #blocks: Block[] = [];
  readonly #keepsWhitespace: boolean;
  #content: Inline[] = [];
  /** What the line ends in so far. */
  #last: "break" | "space" | "word" = "break";
  /** White space that is written only if the line goes on. */
  #pending: Inline | undefined;

  constructor(keepsWhitespace: boolean) {
    this.#keepsWhitespace = keepsWhitespace;
  }

  text(value: string, style: Style | undefined): void {
    if (this.#keepsWhitespace) {
      this.#words(value, style);
      return;
    }
    const collapsed = value.replace(/[ \t\n\f\r]+/g, " ");
    const words = collapsed.replace(/^ | $/g, "");
    if (collapsed.startsWith(" ")) this.#space(style);
    this.#words(words, style);
    if (collapsed.endsWith(" ")) this.#space(style);
  }

  leaf(inline: Inline): void {
    if (this.#pending) this.#content.push(this.#pending);
    this.#pending = undefined;
    this.#content.push(inline);
    this.#last = "word";
  }

  lineBreak(style: Style | undefined): void {
    this.#pending = undefined;
    this.leaf(text("\n", style));
    this.#last = "break";
  }

  /** Goes to a new line, unless this one is still empty. */
  freshLine(): void {
    if (this.#last !== "break") this.lineBreak(undefined);
  }

  /** Ends the paragraph, and adds blocks after it. */
  blocks(blocks: RichText): void {
    if (this.#content.length > 0) this.#blocks.push({ type: "paragraph", content: this.#content });
    for (const block of blocks) this.#blocks.push(block);
    [this.#content, this.#last, this.#pending] = [[], "break", undefined];
  }

  finish(): RichText {
    this.blocks([]);
    return this.#blocks;
  }

  #space(style: Style | undefined): void {
    if (this.#last === "break" || this.#pending) return;
    [this.#pending, this.#last] = [text(" ", style), "space"];
  }

  /** No-break spaces that only stand in for indentation, or for a run of spaces, become spaces again. */
  #words(value: string, style: Style | undefined): void {
    if (value === "") return;
    const before = this.#last === "word" ? "x" : " ";
    const spaced = (before + value).replace(/(?<=\s)\u00a0|\u00a0(?=\s)/g, " ").slice(1);
    this.leaf(text(spaced, style));
    if (spaced.endsWith(" ")) this.#last = "space";
    if (spaced.endsWith("\n")) this.#last = "break";
  }
}
