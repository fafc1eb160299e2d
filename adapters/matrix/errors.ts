import { HTTPError, MatrixError, safeGetRetryAfterMs } from "matrix-js-sdk/lib/http-api/errors.js";
import { Failure, type FailureKind, type Outage, recast } from "../../src/envelope/failure.ts";
import { outageOf, transportFailure } from "../../src/lib/transport.ts";

export const CHECK_THE_URL =
  "Set url to the homeserver's client address: the one at which /_matrix/client/versions answers without a redirect.";

const ASK_THE_ADMINISTRATOR = "Ask the homeserver's administrator to restore the bot's account.";
const NEW_TOKEN = "Give the account a new access_token, or a username and password, with which it logs in by itself.";

/**
 * Codes that may be about the whole account. Servers also say them of one upload, one join or one endpoint, so they
 * count as the account's only where `ofTheAccount` is asked.
 */
const RESTRICTIONS: Readonly<Record<string, string>> = {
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

/** Even when said of a plain text, these may be about its room or its endpoint. */
const NARROW = ["M_USER_LIMIT_EXCEEDED", "M_GUEST_ACCESS_FORBIDDEN", "M_UNRECOGNIZED"];

/** The specification's codes for a request that will never be accepted. With `M_UNKNOWN` the status decides. */
const REFUSALS = new Set([
  "M_BAD_ALIAS",
  "M_BAD_JSON",
  "M_BAD_STATE",
  "M_CANNOT_LEAVE_SERVER_NOTICE_ROOM",
  "M_CANNOT_OVERWRITE_MEDIA",
  "M_DUPLICATE_ANNOTATION",
  "M_EXCLUSIVE",
  "M_FORBIDDEN",
  "M_INCOMPATIBLE_ROOM_VERSION",
  "M_INVALID_PARAM",
  "M_INVALID_ROOM_STATE",
  "M_INVALID_USERNAME",
  "M_MISSING_PARAM",
  "M_NOT_FOUND",
  "M_NOT_JSON",
  "M_ROOM_IN_USE",
  "M_TOO_LARGE",
  "M_UNABLE_TO_AUTHORISE_JOIN",
  "M_UNABLE_TO_GRANT_JOIN",
  "M_UNKNOWN",
  "M_UNSUPPORTED_ROOM_VERSION",
  "M_USER_IN_USE",
]);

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
    const { kind, ...advice } = classify(status, errcode, isWrite);
    super(kind, `${peer} answered ${status}${errcode ? ` ${errcode}` : ""}${detail}`, {
      ...advice,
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

interface Meaning {
  readonly kind: FailureKind;
  readonly cure?: string;
  readonly outage?: Outage;
}

function classify(status: number, errcode: string | undefined, isWrite: boolean): Meaning {
  if (status === 429 || errcode === "M_LIMIT_EXCEEDED") {
    const cure = "If this keeps happening, lift the bot's rate limit: see docs/matrix.md.";
    return { kind: "retry", cure, outage: "certain" };
  }
  const outage = outageOf(status, errcode !== undefined);
  const unsure = isWrite ? "unknown" : "retry";
  if (errcode === "M_UNKNOWN_TOKEN") return { kind: "account", cure: NEW_TOKEN };
  if (status >= 500 || status === 408) return { kind: unsure, outage };
  // Also a proxy's size limit will object to this request every time.
  if (status === 413) return { kind: "refused" };
  if (errcode === undefined) return { kind: unsure, cure: CHECK_THE_URL, outage };
  if (Object.hasOwn(RESTRICTIONS, errcode)) return { kind: "retry", cure: RESTRICTIONS[errcode] };
  if (REFUSALS.has(errcode)) return { kind: status === 404 ? "gone" : "refused" };
  return { kind: unsure };
}

export const isRestriction = (error: unknown): error is Rejection =>
  error instanceof Rejection && error.status < 500 && Object.hasOwn(RESTRICTIONS, error.errcode ?? "");

/** For the failure of a request that stands for the whole account: one of the session's, or a plain text. */
export function ofTheAccount(error: unknown, asked: "session" | "text"): unknown {
  const counts = isRestriction(error) && (asked === "session" || !NARROW.includes(error.errcode ?? ""));
  return counts && error.kind !== "account" ? recast(error, "account") : error;
}

/** Whether the homeserver is there, and has turned down this request or failed at it. */
export const isOwnError = (error: unknown): error is Rejection =>
  error instanceof Rejection && error.errcode !== undefined && error.kind !== "account" && !error.outage;

/** Whether the homeserver has answered in a way that is documented as final. */
export const isRefusal = (error: unknown): error is Rejection =>
  error instanceof Rejection && (error.kind === "refused" || error.kind === "gone");

export function failureOf(error: unknown, attempt: Attempt): Failure {
  if (error instanceof HTTPError) return new Rejection(error, attempt);
  const failure = transportFailure(error, attempt.peer);
  const isHarmless = failure.kind === "unknown" && !attempt.isWrite;
  return isHarmless ? recast(failure, "retry") : failure;
}

/** Whether the homeserver itself answered with one of these statuses, about this request alone, under any code. */
export function isAnswer(error: unknown, ...statuses: number[]): error is Rejection {
  return (
    error instanceof Rejection &&
    error.errcode !== undefined &&
    statuses.includes(error.status) &&
    !isRestriction(error)
  );
}

/** Whether the homeserver lacks the endpoint. */
export const isUnrecognised = (error: unknown): error is Rejection & { errcode: "M_UNRECOGNIZED" } =>
  error instanceof Rejection && error.errcode === "M_UNRECOGNIZED";

/** For `catch`: turns those answers into undefined. An undocumented code does not prove that something is absent. */
export const absentOn =
  (...statuses: number[]) =>
  (error: unknown): undefined => {
    if (!isAnswer(error, ...statuses) || !isRefusal(error)) throw error;
  };

/** For `catch`, on a request that can be done without. */
export function doWithout(error: unknown): undefined {
  if (!isOwnError(error)) throw error;
}
