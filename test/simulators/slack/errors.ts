/** Becomes `{"ok":false,"error":…}`. */
export class SlackError extends Error {
  readonly details: object;

  constructor(code: string, details: object = {}) {
    super(code);
    this.details = details;
  }
}

export function demand(condition: unknown, code: string, details?: object): asserts condition {
  if (!condition) throw new SlackError(code, details);
}

/** Reads an argument that a form carries as JSON. */
export function jsonArgument(value: string | undefined, code: string) {
  try {
    return value === undefined ? undefined : JSON.parse(value);
  } catch {
    throw new SlackError(code);
  }
}
