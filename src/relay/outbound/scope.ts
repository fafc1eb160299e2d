import type { Step } from "../../envelope/delivery.ts";
import { Failure } from "../../envelope/failure.ts";

/** Whom a failure concerns, and so what has to wait. */
export type Scope =
  /** This request, as far as anyone knows. The room's other messages are the test of that. */
  | "message"
  /** A right that such requests need, and that plain text may not. */
  | "kind"
  | "room"
  | "account"
  /** The platform, or the way to it: everything waits, in order. */
  | "outage";

export function scopeOf(failure: Failure, step: Step | undefined): Scope {
  if (failure.kind === "account") return "account";
  if (failure.kind !== "room") return failure.outage ? "outage" : "message";
  const isText = step === undefined || step.do === "record" || (step.do === "send" && step.part.kind === "text");
  return isText ? "room" : "kind";
}

export const isFinal = (error: unknown): error is Failure & { kind: "refused" | "gone" } =>
  error instanceof Failure && (error.kind === "refused" || error.kind === "gone");
