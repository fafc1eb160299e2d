type Cell = string | number | null | undefined;

// A spreadsheet skips spaces before a formula, takes the full-width signs too, and may part cells at a semicolon.
const FORMULA_START = /(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

function cell(value: Cell): string {
  if (typeof value !== "string") return String(value ?? "");
  return `"${value.replace(FORMULA_START, "'").replaceAll('"', '""')}"`;
}

/** The byte order mark makes Excel read it as UTF-8. */
export function toCsv<Key extends string>(
  columns: readonly Key[],
  rows: readonly Readonly<Partial<Record<Key, Cell>>>[],
): string {
  const lines = [columns.join(","), ...rows.map((row) => columns.map((key) => cell(row[key])).join(","))];
  return `\ufeff${lines.join("\r\n")}\r\n`;
}
