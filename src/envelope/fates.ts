import { plain, type RichText } from "../format/tree.ts";

/** Why an event from a linked room crosses nowhere. These are the values of a metric's label: never rename one. */
export type IgnoreReason =
  /** The bridge itself made it. */
  | "own"
  /** It has been seen before, or changes nothing. */
  | "duplicate"
  /** It has no words, file or location. */
  | "empty"
  /** A kind of event that is known, and is nobody's message. */
  | "unsupported"
  /** It is not in the platform's documented form, and cannot be told to be a person's message. */
  | "malformed"
  /** An edit by someone other than the author, or one that could be forged. */
  | "unauthorized";

/** Stands in for a person's message that cannot be read. `what` is the platform's name for its kind, if it is known. */
export function unreadableBody(what?: string): RichText {
  const kind = what !== undefined && /^[\w.-]{1,60}$/.test(what) ? ` (${what})` : "";
  return plain(`sent a message that the bridge cannot read${kind}`, { italic: true });
}
