import { plain, type RichText } from "./tree.ts";

/** The placeholder for a person's message that cannot be read. `what` is the platform's name for its kind. */
export function unreadableBody(what?: string): RichText {
  const kind = what !== undefined && /^[\w.-]{1,60}$/.test(what) ? ` (${what})` : "";
  return plain(`sent a message that the bridge cannot read${kind}`, { italic: true });
}
