import type { BotRequest } from "../world.ts";
import type { Session } from "./accounts.ts";
import type { Content } from "./room.ts";

export interface Call {
  /** The decoded parts of the path that stand for its `:names`. */
  params: Record<string, string>;
  query: URLSearchParams;
  headers: Record<string, string | undefined>;
  bytes: Buffer;
  body: Content;
  session: Session;
  /** Aborts when the client hangs up. */
  signal?: AbortSignal;
}

export interface Route {
  /** Such as `GET /v3/rooms/:room/state`, under `/_matrix/client` unless it starts with `/_matrix`. */
  pattern: string;
  operation?: BotRequest["operation"];
  /** Needs no token. */
  open?: boolean;
  /** The minor version of the specification that added it. */
  since?: number;
  /** Returns JSON, or a `WireResponse` for anything else. */
  handle(call: Call): object | Promise<object>;
}
