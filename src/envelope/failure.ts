/** Something that a person must put right. Neither field may hold a secret or a message's text. */
export interface Problem {
  readonly reason: string;
  readonly cure?: string;
}

/**
 * Failures are typed by what to do next, and by whom they concern. The first four concern one request, and an answer
 * that nobody has documented is one of the first two. The relay finds out whether other messages fare better.
 */
export type FailureKind =
  /** It did not happen: try again. */
  | "retry"
  /** It may have happened: look before trying again. */
  | "unknown"
  /** The platform documents that this request will never be accepted. */
  | "refused"
  /** The message or file that the request names no longer exists. */
  | "gone"
  /** The bot lacks this room, or a right in it. The room is held only if plain text fares no better. */
  | "room"
  /** Nothing works for the whole account. The relay connects again, so an expired session heals by itself. */
  | "account";

/** Why a "retry" or an "unknown" says nothing about the request that met it. */
export type Outage =
  /** No connection could be made, or the answer was a rate limit, 502, 503 or 504. */
  | "certain"
  /** The answer was not the platform's own, such as a proxy's page, or none came. One message can provoke that too. */
  | "likely";

interface FailureOptions {
  readonly cure?: string;
  readonly outage?: Outage;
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
  readonly outage: Outage | undefined;

  constructor(kind: FailureKind, reason: string, options: FailureOptions = {}) {
    super(reason);
    this.kind = kind;
    this.reason = reason;
    this.cure = options.cure;
    this.retryAfterMs = options.retryAfterMs;
    this.outage = options.retryAfterMs === undefined ? options.outage : "certain";
  }
}

export function isFailure(error: unknown, ...kinds: FailureKind[]): error is Failure {
  return error instanceof Failure && kinds.includes(error.kind);
}

/** The same trouble, with another thing to do next. */
export function recast({ reason, cure, outage, retryAfterMs }: Failure, kind: FailureKind): Failure {
  return new Failure(kind, reason, { cure, outage, retryAfterMs });
}

/** The source did not give what a delivery needs. That says nothing of the target. */
export class SourceUnavailable extends Failure {
  constructor(reason: string) {
    super("retry", reason);
  }
}

export function problemOf(error: unknown): Problem {
  if (!(error instanceof Failure)) return { reason: error instanceof Error ? error.message : String(error) };
  return error.cure === undefined ? { reason: error.reason } : { reason: error.reason, cure: error.cure };
}
