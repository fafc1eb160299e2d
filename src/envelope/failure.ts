/** Something that a person must put right. Neither field may hold a secret or a message's text. */
export interface Problem {
  readonly reason: string;
  readonly cure?: string;
}

/** Failures are typed by what to do next. */
export type FailureKind =
  /** It did not happen: try again. */
  | "retry"
  /** It may have happened: look before trying again. */
  | "unknown"
  /** This request will never be accepted. */
  | "refused"
  /** The message or file that the request names no longer exists. */
  | "gone"
  /** Nothing works in this room until the operator acts: hold its lane, keep its queue. */
  | "room"
  /** Likewise for the whole account. The relay connects again, so an expired session heals by itself. */
  | "account";

interface FailureOptions {
  readonly cure?: string;
  /** The wait that the platform asked for. */
  readonly retryAfterMs?: number;
}

/** The only error that an adapter throws on purpose. Its message is shown to the operator. */
export class Failure extends Error implements Problem {
  override readonly name = "Failure";
  readonly kind: FailureKind;
  readonly reason: string;
  readonly cure: string | undefined;
  readonly retryAfterMs: number | undefined;

  constructor(kind: FailureKind, reason: string, options: FailureOptions = {}) {
    super(reason);
    this.kind = kind;
    this.reason = reason;
    this.cure = options.cure;
    this.retryAfterMs = options.retryAfterMs;
  }
}

export function problemOf(error: unknown): Problem {
  if (!(error instanceof Failure)) return { reason: error instanceof Error ? error.message : String(error) };
  return error.cure === undefined ? { reason: error.reason } : { reason: error.reason, cure: error.cure };
}

/** For a read that a message is waiting for, and would go without for good: a passing failure gets two more tries. */
export function insisting<T>(read: () => Promise<T>, tries = 3): Promise<T> {
  return read().catch((error: unknown) => {
    const isPassing = error instanceof Failure && error.kind === "retry" && error.retryAfterMs === undefined;
    if (!isPassing || tries === 1) throw error;
    return insisting(read, tries - 1);
  });
}
