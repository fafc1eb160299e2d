/** Undefined for anything but JSON. The parser's own error would quote the text, which must reach no log. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** For what a person has piped in, who may see it quoted. */
export function parseJsonInput(input: string): unknown {
  try {
    return JSON.parse(input);
  } catch (error) {
    throw new Error(`the input is not valid JSON: ${error instanceof Error ? error.message : error}`);
  }
}
