export const MAX_INPUT_BYTES = 1024 * 1024;

/** Quotes and lists nested deeper than this are flattened. */
export const MAX_DEPTH = 100;

export class InputTooLarge extends Error {
  override readonly name = "InputTooLarge";

  constructor() {
    super(`the text is too large: the limit is 1 MB (${MAX_INPUT_BYTES} bytes)`);
  }
}

export function checkSize(input: string): void {
  if (input.length * 3 > MAX_INPUT_BYTES && Buffer.byteLength(input) > MAX_INPUT_BYTES) throw new InputTooLarge();
}

/** Counts the strings, and a byte for every other value. It does not recurse, since JSON can nest without end. */
export function checkJsonSize(json: unknown): void {
  let bytes = 0;
  for (const pending = [json]; pending.length > 0; ) {
    const value = pending.pop();
    bytes += typeof value === "string" ? Buffer.byteLength(value) || 1 : 1;
    if (bytes > MAX_INPUT_BYTES) throw new InputTooLarge();
    if (typeof value === "object" && value !== null) for (const child of Object.values(value)) pending.push(child);
  }
}
