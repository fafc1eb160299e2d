import { z } from "zod";

/** A request that is turned down, with nothing posted. Its message is for the sender. */
export class Rejection extends Error {
  readonly status: number;
  readonly field: string | undefined;
  /** Slack's word for it, where it has a more exact one than `invalid_payload`. */
  readonly slackCode: string | undefined;

  constructor(status: number, problem: string, field?: string, slackCode?: string) {
    super(field === undefined ? problem : `${field}: ${problem}`);
    this.status = status;
    this.field = field;
    this.slackCode = slackCode;
  }
}

export const invalid = (field: string, problem: string, slackCode?: string): Rejection =>
  new Rejection(400, problem, field, slackCode);

export const unknownToken = (): Rejection => new Rejection(404, "is unknown or revoked", "token");

/** Senders write null as often as they leave a field out. */
export const optional = z.string().nullish();

/** Throws for the first field that is wrong. */
export function checked<T>(schema: z.ZodType<T>, json: unknown): T {
  const { data, error } = schema.safeParse(json);
  const [issue] = error?.issues ?? [];
  if (!issue) return data as T;
  const path = issue.path.map((step) => (typeof step === "number" ? `[${step}]` : `.${String(step)}`)).join("");
  throw invalid(path.replace(/^\./, "") || "body", issue.message.replace(/^Invalid (input|option): /, ""));
}
