import type { Adapter, Pace } from "../../envelope/adapter.ts";
import type { Problem } from "../../envelope/failure.ts";
import type { Room } from "../../links/topology.ts";
import type { OutageGate } from "./outage-gate.ts";

/** What intake, planning and sending may know of the accounts. */
export interface Connections {
  /** Undefined unless this instance owns the account. */
  get(account: string): Connection | undefined;
  platformTitle(account: string): string;
  /** What the clock of the room's platform shows now, in Unix ms. */
  platformTime(room: Pick<Room, "account">): number;
}

export interface Connection {
  readonly name: string;
  readonly adapter: Adapter;
  readonly connected: boolean;
  /** About to be stopped: it gets no new queues. */
  readonly leaving: boolean;
  readonly pace: Pace | undefined;
  readonly outage: OutageGate;
  canSendTo(roomId: number): boolean;
  /** Resolves when `canSendTo` may have changed. */
  roomChange(roomId: number, signal: AbortSignal): Promise<void>;
  /** Holds the room until it can be opened again. */
  closeRoom(room: Room, problem: Problem): void;
  /** Ends the present connection; another follows after a backoff. */
  drop(reason: unknown): void;
}
