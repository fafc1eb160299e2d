import { createHash } from "node:crypto";
import type { RoomInfo, RoomUse } from "../envelope/adapter.ts";
import type { Problem } from "../envelope/failure.ts";
import type { RoomId } from "../envelope/ids.ts";
import type { AccountSettings } from "../relay/accounts/account.ts";
import type { Progress } from "../relay/outbound/state.ts";
import type { InstanceStatus } from "../store/status.ts";
import type { Inspection } from "./inspection.ts";

// What a command can ask of a running instance. Both go through the database as JSON.

export type Question =
  | { readonly kind: "status" }
  | { readonly kind: "progress"; readonly roomIds: readonly number[] }
  | { readonly kind: "find"; readonly account: string; readonly reference: string }
  | AccountQuestion;

export type AccountQuestion =
  | (AboutAccount & { readonly kind: "check"; readonly rooms: readonly RoomUse[] })
  | (AboutAccount & { readonly kind: "rooms" });

interface AboutAccount {
  readonly account: string;
  /** See `digests`. */
  readonly settings: Digests;
}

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
export function digests(settings: AccountSettings): Digests {
  const digest = (value: unknown): string =>
    createHash("sha256")
      .update(JSON.stringify([value]))
      .digest("hex")
      .slice(0, 5);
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
