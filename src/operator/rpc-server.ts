import { type Problem, problemOf } from "../envelope/failure.ts";
import { follow, sharedController } from "../lib/waits.ts";
import type { Relay } from "../relay/relay.ts";
import { saveAnswer, takeRequests } from "../store/requests.ts";
import { storedLinks } from "../store/rooms.ts";
import type { AccountStatus } from "../store/status.ts";
import { type Inspection, inspect } from "./inspection.ts";
import {
  type AccountQuestion,
  type Answers,
  differingKeys,
  digests,
  otherConfiguration,
  ownStatus,
  type Question,
} from "./rpc.ts";

/** The daemon's side: answers what commands have asked of this instance. */
export async function answerRequests(relay: Relay): Promise<void> {
  const { store } = relay;
  const requests = await store.run(takeRequests(store.epoch));
  await Promise.all(
    requests.map(async ({ id, question, leftMs }) => {
      const wanted = sharedController();
      const deadline = AbortSignal.timeout(leftMs);
      const partings = [follow(store.broken, wanted), follow(deadline, wanted)];
      const reply = await answer(relay, question as Question, wanted.signal).catch((error) => ({
        declined: problemOf(error),
      }));
      for (const part of partings) part();
      if (!wanted.signal.aborted) await store.run(saveAnswer(id, reply));
    }),
  );
}

async function answer(relay: Relay, question: Question, signal: AbortSignal): Promise<Answers[keyof Answers]> {
  if (question.kind === "status") return ownStatus(relay);
  if (question.kind === "progress")
    return { deliveries: question.roomIds.flatMap((roomId) => relay.queues.existing(roomId)?.progress ?? []) };
  if (question.kind !== "find") return answerForAccount(relay, question, signal);
  const account = relay.account(question.account);
  if (!account?.connected) return { declined: { reason: "the account is not connected here" } };
  return { id: await account.adapter.findRoom(question.reference, signal) };
}

async function answerForAccount(
  relay: Relay,
  question: AccountQuestion,
  signal: AbortSignal,
): Promise<Answers["check" | "rooms"]> {
  const account = relay.account(question.account);
  if (!account) return { declined: { reason: "it is moving to another instance", cure: "Try again." }, untried: true };
  const differing = differingKeys(digests(account.definition.settings), question.settings);
  if (differing.length > 0) return otherConfiguration(`the running daemon has another ${differing.join(" and ")}`);
  const identity = relay.topology.identity(account.name);
  if (!account.connected || !identity) {
    return { declined: account.status().problem ?? { reason: "the daemon is still connecting", cure: "Try again." } };
  }
  const { adapter } = account;
  if (question.kind === "rooms") return { rooms: await adapter.listRooms(signal) };
  const inspection = await inspect({ adapter, identity }, question.rooms, await relay.store.run(storedLinks), signal);
  const unrenewed = await adapter.renewWarnings?.().catch(problemOf);
  return withExperience(inspection, account.status(), unrenewed ? [unrenewed] : []);
}

/** Adds what only listening and sending can show. */
function withExperience({ problems, rooms, ...bot }: Inspection, status: AccountStatus, more: Problem[]): Inspection {
  const troubles = new Map(
    status.troubledRooms.map(({ room, reason, cure }) => [room, { reason: `at the last attempt, ${reason}`, cure }]),
  );
  // A warning with which the account is still in order is among the notes already.
  const warnings = status.warnings.filter((it) => !("tolerable" in it));
  return {
    ...bot,
    problems: [...new Map([...problems, ...more, ...warnings].map((it) => [it.reason, it])).values()],
    rooms: rooms.map((finding) => ({ ...finding, problem: finding.problem ?? troubles.get(finding.room) })),
  };
}
