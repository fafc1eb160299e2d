const ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

const entityOf = (character: string): string => ENTITIES[character] ?? character;

/** Safe between tags and in a double-quoted attribute. */
export function escapeHtml(value: string): string {
  return value.replace(/[&<>"]/g, entityOf);
}

/** Only `&`, `<` and `>`: safe between tags, and all that some platforms decode there. */
export function escapeText(value: string): string {
  return value.replace(/[&<>]/g, entityOf);
}
