/**
 * A chat platform as its people see it. Each simulator offers this, and so does the driver for real Synapse,
 * so that one test, or the demo, can run on any of them.
 */
export interface World {
  readonly platform: "trueconf" | "slack" | "matrix";
  /** The bot's section under `accounts:`. It always names the loopback server. */
  readonly account: Record<string, unknown>;
  /** Returns the person's user id. */
  addPerson(name: string, options?: { bot?: boolean }): Promise<string>;
  /** Makes a room with the bot (or its invitation) in it, and returns its id. People join when they first act. */
  createRoom(title: string): Promise<string>;
  renameRoom(room: string, person: string, title: string): Promise<void> | void;
  /** Returns the message's id. */
  post(room: string, person: string, draft: Draft): Promise<string>;
  /** `markup` is as in a draft. */
  edit(room: string, person: string, id: string, text: string, markup?: unknown): Promise<void>;
  /** Deleting another's message is done as a moderator. */
  remove(room: string, person: string, id: string): Promise<void>;
  /** Absent on TrueConf. `emoji` is Unicode. */
  react?(room: string, person: string, id: string, emoji: string, added: boolean): Promise<void>;
  /** Absent on TrueConf. */
  pin?(room: string, person: string, id: string, pinned: boolean): Promise<void>;
  makeAdmin(room: string, person: string): Promise<void>;
  /** What the bot has said to this person alone. */
  directMessages(person: string): Promise<Seen[]>;
  /** The room as it stands, oldest first: thread replies included, edits applied, deleted messages left out. */
  messages(room: string): Promise<Seen[]>;
  close(): Promise<void>;
}

export interface Draft {
  /** Literal text. May be empty beside a file. */
  text: string;
  /** Sent in place of the literal text: HTML on TrueConf and Matrix, blocks on Slack. */
  markup?: unknown;
  /** On Slack, a reply goes into the message's thread. */
  replyTo?: string;
  /** A thread's root. On TrueConf, a reply to it. */
  thread?: string;
  broadcast?: boolean;
  /** On TrueConf a caption is a message of its own before the file; the file's id is returned. */
  file?: { name: string; mimeType: string; bytes: Buffer };
}

export interface Seen {
  id: string;
  sender: string;
  /** Whether the bridge's account, or a user that it controls, sent it. */
  fromBridge: boolean;
  /** The name that a client shows above the message: an override where there is one. */
  shownName: string;
  /** The visible text, with the author's prefix where it is part of the text, and "\n" between lines. */
  text: string;
  /** HTML on TrueConf and Matrix, blocks on Slack. */
  markup?: unknown;
  replyTo?: string;
  thread?: string;
  broadcast?: boolean;
  edited: boolean;
  pinned: boolean;
  /** User ids that it notifies; "everyone" for a mass mention. */
  notifies: string[];
  /** Unicode (or `:name:`) to the ids of those who reacted. */
  reactions: Record<string, string[]>;
  file?: { name: string; mimeType: string; size: number; sha256: string; inline: boolean };
}

/** What a simulator does with one of the bot's requests. */
export type Fault =
  /** Answers with the platform's kind of temporary error, without acting. */
  | { kind: "unavailable" }
  | { kind: "rate-limit"; retryAfterMs: number }
  /** Acts, then cuts the connection in place of the answer. */
  | { kind: "lose-response" }
  /** Acts, then answers with a server error. */
  | { kind: "fail-after" }
  /** Answers with an error that is final for this request. */
  | { kind: "refuse" }
  /**
   * Answers with this error in the platform's own form, without acting: a Slack error, a TrueConf error number or a
   * Matrix errcode. `status` is the HTTP status, where the platform's usual one for the code will not do.
   */
  | { kind: "error"; code: string | number; status?: number }
  /** Answers with an HTML page, as a proxy would, without acting. A request on a socket finds the socket cut. */
  | { kind: "proxy-page"; status: number }
  /** Does not act, and sends an answer that never ends, a byte at a time. A request on a socket is never answered. */
  | { kind: "trickle" }
  /** Waits for the promise, then acts and answers. */
  | { kind: "stall"; until: Promise<unknown> };

export interface BotRequest {
  /** `send` makes a message, a file's included; `history` reads messages. */
  operation: "send" | "edit" | "delete" | "react" | "upload" | "download" | "history" | "other";
  /** The platform's own method or path. */
  method: string;
  room?: string;
  /** The visible text of a send or an edit. */
  text?: string;
  /** The name of the file that it is about, where the request gives it. */
  file?: string;
}

export interface Simulator extends World {
  /** Asked about each of the bot's requests. Also the way to watch them. */
  intercept(decide: ((request: BotRequest) => Fault | undefined) | undefined): void;
  /** Asked about each live event: send it once (undefined), twice, or never. Matrix never drops one. */
  interceptEvents(decide: (() => "duplicate" | "drop" | undefined) | undefined): void;
  /** While down, the bot's connections are cut and refused; people can still act. */
  setDown(down: boolean): Promise<void>;
  cutConnections(): void;
  /** Steps the server's clock, which stamps its events and dates its answers. */
  stepClock(ms: number): void;
  /** The bytes of a message's file. Undefined for a very large upload. */
  fileBytes(room: string, id: string): Buffer | undefined;
  /** Calls back after anything changes in a room; returns the way to stop. */
  onChange(listener: (room: string) => void): () => void;
}
