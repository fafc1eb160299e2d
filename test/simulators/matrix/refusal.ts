/** A Matrix error response. */
export class Refusal extends Error {
  readonly status: number;
  readonly body: { errcode: string; error: string; retry_after_ms?: number; soft_logout?: boolean };

  constructor(status: number, errcode: string, error: string, extra: object = {}) {
    super(error);
    this.status = status;
    this.body = { errcode, error, ...extra };
  }
}

export const invalid = (why: string) => new Refusal(400, "M_UNKNOWN", why);
export const forbidden = (why: string) => new Refusal(403, "M_FORBIDDEN", why);
export const notFound = (why: string) => new Refusal(404, "M_NOT_FOUND", why);
export const unrecognised = () => new Refusal(404, "M_UNRECOGNIZED", "Unrecognized request");
export const serverError = () => new Refusal(500, "M_UNKNOWN", "Internal server error");
export const tooFast = (ms: number) =>
  new Refusal(429, "M_LIMIT_EXCEEDED", "Too Many Requests", { retry_after_ms: Math.ceil(ms) });

/** The specification's error codes, under the status that each usually has. */
export const DOCUMENTED_ERRORS: Record<number, string[]> = {
  400: [
    "M_BAD_JSON",
    "M_NOT_JSON",
    "M_BAD_STATE",
    "M_BAD_ALIAS",
    "M_MISSING_PARAM",
    "M_INVALID_PARAM",
    "M_DUPLICATE_ANNOTATION",
    "M_EXCLUSIVE",
    "M_USER_IN_USE",
    "M_INVALID_USERNAME",
    "M_ROOM_IN_USE",
    "M_INVALID_ROOM_STATE",
    "M_UNSUPPORTED_ROOM_VERSION",
    "M_INCOMPATIBLE_ROOM_VERSION",
    "M_UNABLE_TO_AUTHORISE_JOIN",
    "M_UNABLE_TO_GRANT_JOIN",
  ],
  401: ["M_UNKNOWN_TOKEN", "M_MISSING_TOKEN", "M_USER_LOCKED", "M_UNAUTHORIZED"],
  403: [
    "M_FORBIDDEN",
    "M_USER_SUSPENDED",
    "M_USER_DEACTIVATED",
    "M_RESOURCE_LIMIT_EXCEEDED",
    "M_USER_LIMIT_EXCEEDED",
    "M_CONSENT_NOT_GIVEN",
    "M_GUEST_ACCESS_FORBIDDEN",
    "M_CANNOT_LEAVE_SERVER_NOTICE_ROOM",
  ],
  404: ["M_NOT_FOUND", "M_UNRECOGNIZED"],
  409: ["M_CANNOT_OVERWRITE_MEDIA"],
  413: ["M_TOO_LARGE"],
  429: ["M_LIMIT_EXCEEDED"],
  500: ["M_UNKNOWN"],
  504: ["M_NOT_YET_UPLOADED"],
};

export const usualStatus = (errcode: string): number =>
  Number(Object.entries(DOCUMENTED_ERRORS).find(([, codes]) => codes.includes(errcode))?.[0] ?? 400);
