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
