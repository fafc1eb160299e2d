import type { Delivery } from "../../envelope/delivery.ts";
import type { Problem } from "../../envelope/failure.ts";

/** The life of a delivery: one task for one room. */
export type State =
  /** In its room's order. Nothing of its next request has taken effect. */
  | "waiting"
  /** A request is in flight. It was stored first, so a crash leaves the delivery in doubt. */
  | "sending"
  /** Its last request may have taken effect. It is looked for before anything else is done about it. */
  | "in doubt"
  /** As `waiting`, but out of the order: it is retried beside the room's queue, and arrives marked as late. */
  | "aside"
  /** Done, or found to be needless. Its row is deleted. */
  | "delivered"
  /** Given up and reported. Its row stays until the operator retries it, which begins a new life, or drops it. */
  | "failed";

/** How a delivery that has been begun is faring. Its row does not tell how its last request ended. */
export interface Progress {
  readonly id: number;
  readonly state: State;
  /** What its last try ran into. */
  readonly problem?: Problem;
}

export type Transition =
  | "request made"
  /** The platform has answered, or the look for a request in doubt has. More may be left to do. */
  | "outcome known"
  /** No answer came; or a file whose look had failed is taken up again. */
  | "outcome unknown"
  | "stepped aside"
  | "finished"
  | "given up";

/** Whichever of `waiting` and `aside` is the delivery's place. */
const AT_REST = "at rest";

const TRANSITIONS: Readonly<Record<State, Partial<Record<Transition, State | typeof AT_REST>>>> = {
  waiting: {
    "request made": "sending",
    "outcome unknown": "in doubt",
    "stepped aside": "aside",
    finished: "delivered",
    "given up": "failed",
  },
  // A slow file steps aside with its request in flight.
  sending: { "outcome known": AT_REST, "outcome unknown": "in doubt", "stepped aside": "sending" },
  "in doubt": { "outcome known": AT_REST, "stepped aside": "in doubt", "given up": "failed" },
  aside: { "request made": "sending", "outcome unknown": "in doubt", finished: "delivered", "given up": "failed" },
  delivered: {},
  failed: {},
};

const atRest = ({ asideAt }: Pick<Delivery, "asideAt">): State => (asideAt === null ? "waiting" : "aside");

export function nextState(state: State, change: Transition, delivery: Pick<Delivery, "asideAt">): State {
  const next = TRANSITIONS[state][change];
  if (next === undefined) throw new Error(`a delivery that is ${state} cannot have "${change}"`);
  return next === AT_REST ? atRest(delivery) : next;
}

/** What a queued row tells: a stored plan may have been acted on. Only a request that makes a message leaves a doubt. */
export function storedState(delivery: Pick<Delivery, "asideAt" | "plan" | "step">): State {
  const step = delivery.plan?.steps[delivery.step];
  return step?.do === "send" || (step?.do === "file" && step.staged) ? "in doubt" : atRest(delivery);
}
