import { hash } from "node:crypto";
import type { RoomInfo, RoomUse } from "../envelope/adapter.ts";
import type { Problem } from "../envelope/failure.ts";
import type { RoomId } from "../envelope/ids.ts";
import { systemClock } from "../lib/clock.ts";
import type { Progress } from "../relay/outbound/state.ts";
import type { Relay } from "../relay/relay.ts";
import type { Runner } from "../store/db.ts";
import { liveEpochs } from "../store/epochs.ts";
import { answerTo, forgetRequest, postRequest } from "../store/requests.ts";
import type { InstanceStatus } from "../store/status.ts";
import type { Inspection } from "./inspection.ts";

// How a command asks a running instance. Questions and answers go through the database as JSON.

const STATUS_PATIENCE_MS = 5000;
const SLOWEST_POLL_MS = 200;

export type Question =
  | { readonly kind: "status" }
  | { readonly kind: "progress"; readonly roomIds: readonly number[] }
  | { readonly kind: "find"; readonly account: string; readonly reference: string }
  | AccountQuestion;

/** For `settings`, see `digests`. */
export type AccountQuestion = { readonly account: string; readonly settings: Digests } & (
  | { readonly kind: "check"; readonly rooms: readonly RoomUse[] }
  | { readonly kind: "rooms" }
);

export interface Answers {
  readonly status: InstanceStatus & { readonly configured: readonly string[] };
  readonly progress: { readonly deliveries: readonly Progress[] } | Declined;
  readonly find: { readonly id: RoomId } | Declined;
  readonly check: Inspection | Declined;
  readonly rooms: { readonly rooms: readonly RoomInfo[] } | Declined;
}

export interface Declined {
  readonly declined: Problem;
  /** The account may be in order: it has not been tried. */
  readonly untried?: true;
}

type Digests = Readonly<Record<string, string>>;

/** Enough to tell which settings differ between two processes, and too short to give a password away. */
export function digests(settings: object): Digests {
  const digest = (value: unknown): string => hash("sha256", JSON.stringify([value])).slice(0, 5);
  return Object.fromEntries(Object.entries(settings).map(([key, value]) => [key, digest(value)]));
}

export function differingKeys(ours: Digests, theirs: Digests): string[] {
  return Object.keys({ ...ours, ...theirs }).filter((key) => ours[key] !== theirs[key]);
}

export const otherConfiguration = (reason: string): Declined => ({
  declined: {
    reason,
    cure: "See in its log why it has not reloaded this file, or give this command the daemon's file and environment.",
  },
  untried: true,
});

export function ownStatus(relay: Relay): Answers["status"] {
  return { ...relay.status(), configured: Object.keys(relay.setup.accounts) };
}

export interface LiveInstance extends InstanceStatus {
  readonly epoch: number;
  readonly name: string;
  /** If not, `accounts` is what it last wrote down, and `configured` is empty. */
  readonly answering: boolean;
  /** Every account in its configuration, whoever owns it. */
  readonly configured: readonly string[];
}

/** Asks every instance how it is. `self` is the one that is asking, if any. */
export async function liveInstances(store: Runner, signal: AbortSignal, self?: Relay): Promise<LiveInstance[]> {
  const epochs = await store.run(liveEpochs);
  return Promise.all(
    epochs.map(async ({ epoch, instance: name, status }) => {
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
