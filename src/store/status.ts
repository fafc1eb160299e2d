import type { Problem } from "../envelope/failure.ts";

/** What a running instance knows of the accounts that it owns. It leaves this in the store for commands to read. */
export interface InstanceStatus {
  readonly accounts: readonly AccountStatus[];
  readonly refusedReload?: RefusedReload;
}

/** The file has become invalid, so the instance runs the configuration that it had before. */
export interface RefusedReload extends Required<Problem> {
  readonly since: number;
}

export interface AccountStatus {
  readonly name: string;
  readonly platform: string;
  readonly state: "connecting" | "connected" | "disconnected";
  /** When it came into that state. */
  readonly since: number;
  readonly user?: string;
  readonly problem?: Problem;
  readonly warnings: readonly Problem[];
  /** Only the rooms in which something is wrong. */
  readonly troubledRooms: readonly RoomTrouble[];
}

export interface RoomTrouble extends Problem {
  readonly roomId: number;
  /** As the configuration names it. */
  readonly room: string;
  /** Waiting for the operator, rather than for the platform to recover. */
  readonly held: boolean;
  /** Its next delivery has waited for longer than `delivery.alert_after`: the room is stuck, or far behind. */
  readonly behind?: boolean;
}
