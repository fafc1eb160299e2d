import { Failure, type FailureKind, isFailure, type Problem, recast } from "../../src/envelope/failure.ts";

export const ADD_THE_BOT = "Ask the chat's owner or an admin to add the bot. `chatspan rooms` lists the bot's chats.";
export const LET_THE_BOT_WRITE = "Ask the channel's owner to let the bot write, or give this room `mode: source`.";
export const NEW_TOKEN = "Put a new token in the configuration, or give username and password, which renew it.";

export const NOT_IN_CHAT = { reason: "the bot is not in this chat", cure: ADD_THE_BOT } satisfies Problem;

type Meaning = readonly [kind: FailureKind, reason: string, cure?: string];

const MEANINGS: Readonly<Record<number, Meaning>> = {
  2: ["retry", "TrueConf did not take the request's number"],
  100: ["unknown", "TrueConf lost a connection of its own"],
  101: ["unknown", "a connection of TrueConf's own timed out"],
  102: ["unknown", "TrueConf had a TLS error on a connection of its own"],
  103: ["unknown", "TrueConf met a protocol that it does not support"],
  104: ["retry", "TrueConf found no route for the request"],
  200: ["account", "TrueConf ended the bot's session"],
  201: ["account", "TrueConf does not accept the bot's token", NEW_TOKEN],
  202: ["account", "the bot's user is disabled", "Enable it under User accounts in the server's control panel."],
  203: ["account", "the bot's token has expired", NEW_TOKEN],
  204: ["account", "TrueConf does not take this kind of token", NEW_TOKEN],
  300: ["unknown", "TrueConf had an internal error"],
  301: ["unknown", "TrueConf timed out"],
  302: ["refused", "TrueConf denies the bot access", ADD_THE_BOT],
  303: ["refused", "the bot lacks the right to do this", LET_THE_BOT_WRITE],
  304: ["room", "TrueConf knows no such chat", ADD_THE_BOT],
  305: ["room", NOT_IN_CHAT.reason, ADD_THE_BOT],
  306: ["gone", "the message no longer exists"],
  307: ["refused", "TrueConf does not know this kind of message"],
  308: ["gone", "the file no longer exists"],
  309: ["refused", "the user is in the chat already"],
  310: ["refused", "TrueConf did not take the file"],
  311: ["retry", "the file is still being uploaded"],
  312: ["refused", "TrueConf knows no such role"],
  399: ["refused", "TrueConf did not take the request's content"],
  400: ["refused", "TrueConf could not handle the file"],
  401: ["refused", "the TrueConf server has no space left for files"],
  402: ["refused", "TrueConf does not take this file name"],
  403: ["refused", "the TrueConf server does not allow this file"],
  404: ["gone", "the file no longer exists"],
  405: ["retry", "the file is still being uploaded"],
  406: ["refused", "the file is too large for the TrueConf server"],
  407: ["refused", "TrueConf has forgotten the upload"],
  408: ["refused", "TrueConf did not take the file"],
};

const UNDOCUMENTED = "TrueConf answered with an undocumented error";
const NO_ACCESS = 302;
const NO_RIGHT = 303;
const LOST_CONNECTIONS = [100, 101];
const LOST_UPLOADS = [308, 310, 400, 404, 407];

export const USER_DISABLED = 202;
export const WRONG_TOKEN_TYPE = 204;

/** An error code of the server's. Its own description is left out, since it might quote the request. */
export class ServerError extends Failure {
  /** NaN for one that is no number. */
  readonly code: number;

  /** A denial is the room's fault if it shuts the bot out of a chat or forbids it text, and otherwise the request's. */
  constructor(code: number, { method, namesChat = false }: { method?: string; namesChat?: boolean } = {}) {
    const [kind, reason, cure] = MEANINGS[code] ?? ["unknown", UNDOCUMENTED];
    const isDenial = code === NO_ACCESS || code === NO_RIGHT;
    const holdsRoom = code === NO_ACCESS ? namesChat : code === NO_RIGHT && method === "sendMessage";
    super(holdsRoom ? "room" : kind, Number.isNaN(code) ? reason : `${reason} (error ${code})`, {
      cure: isDenial && !holdsRoom ? undefined : cure,
      outage: LOST_CONNECTIONS.includes(code) ? "likely" : undefined,
    });
    this.code = code;
  }
}

export const hasCode = (error: unknown, ...codes: number[]): boolean =>
  error instanceof ServerError && codes.includes(error.code);

/** Such a code may mean anything, such as that a reply's parent is gone. */
export const isUndocumented = (error: unknown): error is Failure =>
  error instanceof Failure && error.reason.startsWith(UNDOCUMENTED);

export const notUnderstood = (what: string, kind: FailureKind = "retry"): Failure =>
  new Failure(kind, `${what} is not understood`);

/** The socket is gone or silent, which says nothing about the request that finds it so. */
export const silence = (kind: "retry" | "unknown", reason: string): Failure =>
  new Failure(kind, reason, { outage: "likely" });

/** The server is there and has answered, in a way that is neither a refusal nor of use. */
export const isUnexpected = (error: unknown): error is Failure => isFailure(error, "retry", "unknown") && !error.outage;

export const notConnected = (): Failure => new Failure("retry", "not connected to TrueConf", { outage: "certain" });

/** Nobody knows how long the server keeps an upload, so after these it is worth starting over, once. */
export const isLostUpload = (error: unknown): boolean => hasCode(error, ...LOST_UPLOADS);

/** Where doing it twice does no harm, an unknown outcome is no reason to look first. */
export function repeatable<T>(error: T): T | Failure {
  return isFailure(error, "unknown") ? recast(error, "retry") : error;
}

/** For `catch`: turns failures of these kinds into undefined. */
export function absentIf(...kinds: FailureKind[]): (error: unknown) => undefined {
  return (error) => {
    if (!isFailure(error, ...kinds)) throw error;
    return undefined;
  };
}
