import type { Json } from "../../envelope/ids.ts";

type Scrub = (text: string) => string;

const MAX_DEPTH = 8;
/** Keys that every line has already. */
const RESERVED = new Set(["level", "time", "msg"]);

/** Fields as plain JSON. Each string is scrubbed before it is written, so that no secret can break a line's syntax. */
export function plainFields(fields: object, scrub: Scrub): Record<string, Json | undefined> {
  const entries = Object.entries(fields instanceof Error ? { error: fields } : fields);
  return Object.fromEntries(entries.map(([key, value]) => [RESERVED.has(key) ? `${key}_` : key, plain(value, scrub)]));
}

function plain(value: unknown, scrub: Scrub, parents: readonly object[] = []): Json | undefined {
  if (typeof value === "string" || typeof value === "bigint") return scrub(String(value).toWellFormed());
  if (typeof value === "number" || typeof value === "boolean" || value === null) return value;
  if (typeof value !== "object") return undefined;
  if (parents.includes(value) || parents.length >= MAX_DEPTH) return "…";

  const inner = (part: unknown): Json | undefined => plain(part, scrub, [...parents, value]);
  if (value instanceof Error) {
    // Libraries hang whole requests and answers on their errors, message text included.
    const { name, message, code, kind, cure, stack, cause } = value as Error & Record<string, unknown>;
    const parts = Object.entries({ name, message, code, kind, cure, stack, cause });
    return Object.fromEntries(parts.map(([key, part]) => [key, inner(part)]));
  }
  if (ArrayBuffer.isView(value)) return `${value.byteLength} bytes`;
  if ("toJSON" in value && typeof value.toJSON === "function") return inner(value.toJSON());
  if (Symbol.iterator in value) return Array.from(value as Iterable<unknown>, (item) => inner(item) ?? null);
  return Object.fromEntries(Object.entries(value).map(([key, part]) => [scrub(key), inner(part)]));
}
