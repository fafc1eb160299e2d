import type { Delete, Edit, Post } from "../../src/envelope/events.ts";
import { roomId } from "../../src/envelope/ids.ts";

export const EVENT_NAMES = [
  "message.created",
  "message.updated",
  "message.deleted",
  "message.pinned",
  "message.unpinned",
  "reaction.added",
  "reaction.removed",
  "member.joined",
  "member.left",
  "channel.updated",
  "file.uploaded",
] as const;

export type EventName = (typeof EVENT_NAMES)[number];

/** Each hook is an account of its own, with one room. Nobody writes these: they follow from a bridge's `hooks`. */
export interface WebhookSettings {
  readonly platform: "webhook";
  readonly pacing: false;
  /** Outlasts a change of the hook's name, bridge or token. */
  readonly id: string;
  /** Present on an outgoing hook. */
  readonly receiver?: Receiver;
}

export interface Receiver {
  readonly name: string;
  readonly bridge: string;
  readonly url: string;
  readonly secret?: string;
  readonly events: readonly EventName[];
  readonly authors: readonly string[];
  readonly pattern?: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly ca_file?: string;
  readonly proxy?: string;
  readonly timeoutMs: number;
}

/** The only room of a hook's account. */
export const HOOK_ROOM = roomId("webhook");

/** What one request comes to. It waits in the store for the hook's owner. */
export type Push = readonly (Post | Edit | Delete)[];
