import type { FileStep, KeyedStep, SendStep } from "../../envelope/delivery.ts";
import { Failure } from "../../envelope/failure.ts";
import type { Doubt, Part, Sent } from "../../envelope/outgoing.ts";
import { roomFields } from "../../links/titles.ts";
import { claimedCopies } from "../../store/messages.ts";
import type { Backlog } from "./backlog.ts";
import type { Dependencies } from "./dependencies.ts";
import type { Job } from "./job.ts";
import { isFinal } from "./retries.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "connections" | "store" | "clock" | "log" | "observer">;

const REMEMBERED_FINDS = 8;

/** A step that makes a message, and so must not be repeated blindly. */
export type MessageStep = KeyedStep & (SendStep | FileStep);

export const partOf = (step: MessageStep): Part => (step.do === "send" ? step.part : (step.staged as Part));

/** Looks for the message that an earlier try may have made. */
export async function settleDoubt(
  deps: Needs,
  target: Target,
  backlog: Backlog,
  job: Job,
  step: MessageStep,
): Promise<Sent | undefined> {
  const { store, observer, log } = deps;
  const { room, account } = target;
  const claimed: Doubt["claimed"] = async (ids) => {
    // A message that another delivery is sending right now is claimed as soon as it is recorded.
    await Promise.all(backlog.inFlight.flatMap((it) => (it.state === "sending" && it.work) || []));
    // Behind the commits that are on their way.
    await store.commit({});
    return store.run(claimedCopies(room.id, ids));
  };
  const doubt: Doubt = { since: plannedAtThere(deps, target, job), predecessors: room.predecessor?.authors, claimed };
  const found = await account.adapter
    .findSent(partOf(step), step.placement, doubt, target.action(step))
    .catch((error) => {
      if (isFinal(error)) return "unsettled" as const;
      throw error;
    });
  if (typeof found !== "string") {
    if (target.lastFound.includes(found.id))
      throw new Failure("retry", "a like message turned out to be another's copy");
    target.lastFound = [...target.lastFound.slice(1 - REMEMBERED_FINDS), found.id];
  }
  job.on("outcome known");
  observer.settled(room, typeof found === "string" ? found : "found");
  if (found === "unsettled")
    log.warn({ message: job.delivery.messageId, ...roomFields(room) }, "sending again: it may be doubled");
  return typeof found === "string" ? undefined : found;
}

/** By the platform's clock. Either clock may have been stepped since, so the earliest reckoning counts. */
function plannedAtThere(
  { clock, connections }: Needs,
  { room }: Target,
  { delivery: { plan }, plannedAt }: Job,
): number {
  const age = plannedAt === undefined ? clock.now() - (plan?.madeAt ?? 0) : clock.monotonic() - plannedAt;
  const reckoned = connections.platformTime(room) - Math.max(0, age);
  return Math.min(reckoned, plan?.madeAtThere ?? reckoned);
}
