import { HTTPError, MatrixError, safeGetRetryAfterMs } from "matrix-js-sdk/lib/http-api/errors.js";
import { Failure, type FailureKind, recast } from "../../src/envelope/failure.ts";
import { outageOf, transportFailure } from "../../src/envelope/transport.ts";

export const CHECK_THE_URL =
  "Set url to the homeserver's client address: the one at which /_matrix/client/versions answers without a redirect.";

const ASK_THE_ADMINISTRATOR = "Ask the homeserver's administrator to restore the bot's account.";
const NEW_TOKEN = "Give the account a new access_token, or a username and password, with which it logs in by itself.";

const ACCOUNT_CURES: Readonly<Record<string, string>> = {
  M_UNKNOWN_TOKEN: NEW_TOKEN,
  M_MISSING_TOKEN: "Let the proxy in front of the homeserver pass the Authorization header on.",
  M_USER_LOCKED: ASK_THE_ADMINISTRATOR,
  M_USER_SUSPENDED: ASK_THE_ADMINISTRATOR,
  M_USER_DEACTIVATED: ASK_THE_ADMINISTRATOR,
  M_RESOURCE_LIMIT_EXCEEDED: "The homeserver has reached a limit of its own: tell its administrator.",
  M_USER_LIMIT_EXCEEDED: "The bot has used up an allowance: ask the homeserver's administrator to raise it.",
  M_CONSENT_NOT_GIVEN: "Log in as the bot with a Matrix client, and accept the homeserver's terms.",
  M_GUEST_ACCESS_FORBIDDEN: "Use an ordinary account, not a guest.",
  M_UNRECOGNIZED: CHECK_THE_URL,
};

/** An error that the homeserver, or something in front of it, answered with. */
export class Rejection extends Failure {
  readonly status: number;
  /** Absent when the answer was not Matrix's own. */
  readonly errcode: string | undefined;
  /** The token has ended, but its device lives on. */
  readonly softLogout: boolean;

  constructor(error: HTTPError, { peer, isWrite }: Attempt) {
    const status = error.httpStatus ?? 0;
    const data = error instanceof MatrixError ? error.data : {};
    const errcode = typeof data.errcode === "string" ? data.errcode.slice(0, 60) : undefined;
    // What a server says of a write may quote the message.
    const detail = !isWrite && typeof data.error === "string" ? `: ${data.error.slice(0, 200)}` : "";
    const { kind, cure } = classify(status, errcode, isWrite);
    super(kind, `${peer} answered ${status}${errcode ? ` ${errcode}` : ""}${detail}`, {
      cure,
      outage:
        kind === "retry" || kind === "unknown"
          ? outageOf(isRateLimit(status, errcode) ? 429 : status, errcode !== undefined)
          : undefined,
      retryAfterMs: Math.max(0, safeGetRetryAfterMs(error, 0)) || undefined,
    });
    this.status = status;
    this.errcode = errcode;
    this.softLogout = data.soft_logout === true;
  }
}

export interface Attempt {
  readonly peer: string;
  /** Whether the request has a visible effect. */
  readonly isWrite: boolean;
}

const isRateLimit = (status: number, errcode?: string): boolean => status === 429 || errcode === "M_LIMIT_EXCEEDED";

function classify(status: number, errcode: string | undefined, isWrite: boolean): { kind: FailureKind; cure?: string } {
  if (isRateLimit(status, errcode)) {
    return { kind: "retry", cure: "If this keeps happening, lift the bot's rate limit: see docs/matrix.md." };
  }
  if (errcode !== undefined && Object.hasOwn(ACCOUNT_CURES, errcode)) {
    return { kind: "account", cure: ACCOUNT_CURES[errcode] };
  }
  if (status >= 500 || status === 408) return { kind: isWrite ? "unknown" : "retry" };
  if (errcode !== undefined) return { kind: status === 404 ? "gone" : "refused" };
  // A proxy's size limit will object to this request every time.
  if (status === 413) return { kind: "refused" };
  return { kind: isWrite ? "unknown" : "retry", cure: CHECK_THE_URL };
}

export function failureOf(error: unknown, attempt: Attempt): Failure {
  if (error instanceof HTTPError) return new Rejection(error, attempt);
  const failure = transportFailure(error, attempt.peer);
  const isHarmless = failure.kind === "unknown" && !attempt.isWrite;
  return isHarmless ? recast(failure, "retry") : failure;
}

/** Whether the homeserver itself answered with one of these statuses, about this request alone. */
export function isAnswer(error: unknown, ...statuses: number[]): error is Rejection {
  return (
    error instanceof Rejection &&
    error.errcode !== undefined &&
    error.kind !== "account" &&
    statuses.includes(error.status)
  );
}

/** Whether the homeserver lacks the endpoint. */
export const isUnrecognised = (error: unknown): error is Rejection & { errcode: "M_UNRECOGNIZED" } =>
  error instanceof Rejection && error.errcode === "M_UNRECOGNIZED";

/** For `catch`: turns those answers into undefined. */
export const absentOn =
  (...statuses: number[]) =>
  (error: unknown): undefined => {
    if (!isAnswer(error, ...statuses)) throw error;
  };
