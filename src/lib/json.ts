/** Undefined for anything but JSON. The parser's own error would quote the text, which must reach no log. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
