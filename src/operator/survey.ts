import { systemClock } from "../lib/clock.ts";
import type { Relay } from "../relay/relay.ts";
import type { Runner } from "../store/db.ts";
import { liveEpochs } from "../store/epochs.ts";
import { answerTo, forgetRequest, postRequest } from "../store/requests.ts";
import type { InstanceStatus } from "../store/status.ts";
import { ownStatus } from "./answers.ts";
import type { Answers, Question } from "./questions.ts";

const STATUS_PATIENCE_MS = 5000;
const SLOWEST_POLL_MS = 200;

export interface SurveyedInstance extends InstanceStatus {
  readonly epoch: number;
  readonly name: string;
  /** If not, `accounts` is what it last wrote down, and `configured` is empty. */
  readonly answering: boolean;
  /** Every account in its configuration, whoever owns it. */
  readonly configured: readonly string[];
}

/** Asks every instance how it is. `self` is the one that is asking, if any. */
export async function surveyInstances(store: Runner, signal: AbortSignal, self?: Relay): Promise<SurveyedInstance[]> {
  const tenures = await store.run(liveEpochs);
  return Promise.all(
    tenures.map(async ({ epoch, instance: name, status }) => {
      const answer =
        epoch === self?.store.epoch
          ? ownStatus(self)
          : await ask(store, epoch, { kind: "status" }, STATUS_PATIENCE_MS, signal);
      return { epoch, name, answering: answer !== undefined, accounts: [], configured: [], ...(answer ?? status) };
    }),
  );
}

/** Undefined if the instance has not answered in time, or has gone. */
export async function ask<Q extends Question>(
  store: Runner,
  epoch: number,
  question: Q,
  patienceMs: number,
  signal: AbortSignal,
): Promise<Answers[Q["kind"]] | undefined> {
  const id = await store.run(postRequest(epoch, question, patienceMs));
  try {
    for (let waitMs = 5; ; waitMs = Math.min(2 * waitMs, SLOWEST_POLL_MS)) {
      await systemClock.sleep(waitMs, signal);
      const answer = await store.run(answerTo(id));
      if (answer !== "not yet") return answer === "never" ? undefined : (answer as Answers[Q["kind"]]);
    }
  } finally {
    await store.run(forgetRequest(id));
  }
}
