import type { TextContent } from "./markup.ts";

export const ROLES = ["owner", "admin", "user", "conf_owner", "conf_moderator", "favorites_owner", "writer"] as const;
export type Role = (typeof ROLES)[number];

export const ChatType = { personal: 1, group: 2, channel: 6 } as const;

export const Type = {
  joined: 1,
  left: 2,
  title: 21,
  cleared: 23,
  role: 110,
  text: 200,
  forward: 201,
  file: 202,
  location: 203,
  survey: 204,
  voice: 205,
} as const;

export interface Chat {
  readonly id: string;
  readonly type: number;
  title: string;
  changedAt: number;
  readonly members: Map<string, Role>;
  /** Oldest first. Deleted ones stay, so that a message's index never changes. */
  readonly messages: Message[];
}

export interface Message {
  readonly id: string;
  readonly chat: Chat;
  readonly index: number;
  readonly author: string;
  readonly type: number;
  content: Record<string, unknown> | TextContent;
  at: number;
  readonly replyTo?: string;
  readonly file?: StoredFile;
  /** The original of a forward. */
  readonly forwarded?: Message;
  edited: boolean;
  /** Purged messages, unlike deleted ones, never leave a tombstone. */
  state: "visible" | "deleted" | "purged";
}

export type NewMessage = Pick<Message, "type" | "content" | "replyTo" | "file" | "forwarded">;

export const ReadyState = { gone: 0, uploading: 1, ready: 2 } as const;

export interface StoredFile {
  readonly id: string;
  readonly name: string;
  readonly mimeType: string;
  readonly size: number;
  readonly sha256: string;
  /** Of a large upload only the hash is kept. */
  readonly bytes?: Buffer;
  readonly hasPreview: boolean;
  readyState: number;
}

/** Something that the server tells the bots in a chat. */
export interface Notice {
  readonly method: string;
  readonly chat?: Chat;
  /** Set when the notice announces this message, whose envelope is then made at the moment of sending. */
  readonly message?: Message;
  readonly payload?: object;
  readonly actor?: string;
}
