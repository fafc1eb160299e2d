import { WebAPIPlatformError, WebAPIRequestError } from "@slack/web-api";
import { z } from "zod";
import { Failure, type FailureKind, type Problem, recast } from "../../src/envelope/failure.ts";
import { parseJson } from "../../src/lib/json.ts";
import { outageOf, transportFailure } from "../../src/lib/transport.ts";
import { CODES } from "./codes.ts";

const LONGEST_RETRY_AFTER_S = 3600;

/** A failure that Slack named. */
export class SlackFailure extends Failure {
  readonly code: string;

  constructor(kind: FailureKind, code: string, reason: string, options?: ConstructorParameters<typeof Failure>[2]) {
    super(kind, reason, options);
    this.code = code;
  }
}

export const hasCode = (error: unknown, ...codes: string[]): error is SlackFailure =>
  error instanceof SlackFailure && codes.includes(error.code);

export const hasKind = (error: unknown, ...kinds: FailureKind[]): error is Failure =>
  error instanceof Failure && kinds.includes(error.kind);

export const isUndocumented = (error: unknown): error is SlackFailure =>
  error instanceof SlackFailure && error.code !== "missing_scope" && !CODES.has(error.code);

/** For `catch`: these answers mean that things are already as they should be. */
export const ignoring =
  (...codes: string[]) =>
  (error: unknown): undefined => {
    if (!hasCode(error, ...codes)) throw error;
  };

export const BOT_TOKEN_CURE =
  "At api.slack.com/apps, open the app's OAuth & Permissions, install it if need be, and copy the Bot User OAuth Token (xoxb-…) to bot_token.";
export const APP_TOKEN_CURE =
  "At api.slack.com/apps, open the app's Basic Information, generate an App-Level Token (xapp-…) with the scope connections:write, and copy it to app_token.";

export const scopeCure = (scope: string): string =>
  `At api.slack.com/apps, add ${scope} to the Bot Token Scopes under OAuth & Permissions, then reinstall the app.`;

export const failure = (kind: FailureKind, { reason, cure }: Problem): Failure => new Failure(kind, reason, { cure });

/** The most that is lost when the method may not be used. What only reactions, pins or files need holds no room. */
function reachOf(method: string): "account" | "room" | "refused" {
  if (method === "auth.test" || method === "apps.connections.open") return "account";
  return /^(chat\.|conversations\.|users\.conversations)/.test(method) ? "room" : "refused";
}

const errorAnswer = z.object({
  ok: z.literal(false),
  error: z.string().regex(/^\w{1,80}$/),
  needed: z.string().optional().catch(undefined),
});

function namedFailure({ error: code, needed }: z.infer<typeof errorAnswer>, method: string, wait: unknown): Failure {
  const { meaning = "unknown", reason: cause, cure } = CODES.get(code) ?? {};
  const reach = reachOf(method);
  if (meaning === "token" || (reach === "account" && /^(missing_scope|not_allowed_token_type)$/.test(code))) {
    const usesAppToken = method === "apps.connections.open";
    const [key, tokenCure] = usesAppToken ? ["app_token", APP_TOKEN_CURE] : ["bot_token", BOT_TOKEN_CURE];
    return new SlackFailure("account", code, `Slack does not accept ${key} (${code})`, { cure: tokenCure });
  }
  if (code === "missing_scope") {
    const scope = needed ?? `that ${method} needs`;
    return new SlackFailure(reach, code, `the Slack app lacks the scope ${scope}`, { cure: scopeCure(scope) });
  }
  const reason = cause ? `${cause} (${code})` : `Slack answered ${method} with ${code}`;
  switch (meaning) {
    case "outage":
      return new SlackFailure("retry", code, reason, { outage: "certain", retryAfterMs: waitOf(wait) });
    case "denied":
      if (reach !== "refused") return new SlackFailure(reach, code, reason, { cure });
      // If text is denied too, the file should wait with its room. The relay finds out by sending its notice.
      if (method === "files.completeUploadExternal")
        return new SlackFailure("room", code, `the bot may not share files in the channel (${code})`, { cure });
      return new SlackFailure(reach, code, `the Slack workspace does not let the bot do this (${method}: ${code})`);
    case "restricted":
      // A file or a reaction waits with its room, unless the relay finds that text gets through.
      return new SlackFailure(reach === "account" ? "account" : "room", code, reason, { cure });
    default:
      return new SlackFailure(meaning, code, reason, { cure });
  }
}

/** Classifies whatever a call to the Web API threw. */
export function apiFailure(error: unknown, method: string): Failure {
  if (error instanceof WebAPIRequestError) return transportFailure(error.original, "Slack");
  if (!(error instanceof WebAPIPlatformError)) return transportFailure(error, "Slack");
  const answer = errorAnswer.safeParse(error.data).data;
  return answer ? namedFailure(answer, method, error.data.response_metadata?.retryAfter) : unreadable(method);
}

export const unreadable = (method: string): Failure =>
  new Failure("unknown", `the answer to ${method} does not look like Slack's`, {
    cure: "Check api_url and the proxy.",
    outage: "likely",
  });

const waitOf = (seconds: unknown): number | undefined =>
  Number(seconds) > 0 ? Math.min(Number(seconds), LONGEST_RETRY_AFTER_S) * 1000 : undefined;

/** For an answer that asks for patience or admits a fault; undefined for any other. */
export function passingFailure(status: number, retryAfter: unknown, own = false): Failure | undefined {
  const outage = outageOf(status, own);
  if (status === 429) {
    const retryAfterMs = waitOf(retryAfter);
    return new SlackFailure("retry", "ratelimited", "Slack's rate limit was reached", { retryAfterMs, outage });
  }
  if (status === 408 || status >= 500) return new Failure("unknown", `Slack answered with HTTP ${status}`, { outage });
  return undefined;
}

/** For an answer of the Web API with any status but 200. */
export function statusFailure(method: string, status: number, retryAfter: unknown, body: string): Failure {
  if (status === 413) return new Failure("refused", "the request is too large for Slack (HTTP 413)");
  const answer = errorAnswer.safeParse(parseJson(body)).data;
  const passing = passingFailure(status, retryAfter, answer !== undefined);
  const named = answer && namedFailure(answer, method, retryAfter);
  if (passing) return !passing.outage && named?.outage ? recast(named, "unknown") : passing;
  return (
    named ??
    new Failure("unknown", `api_url answered with HTTP ${status}`, {
      cure: "Check api_url, which is normally left out, and that the proxy lets it through.",
      outage: "likely",
    })
  );
}

/** For a request that shows nothing, an unknown outcome is merely a reason to try again. */
export function harmless(error: unknown): Failure {
  const classified = transportFailure(error, "Slack");
  if (classified.kind !== "unknown") return classified;
  if (!(classified instanceof SlackFailure)) return recast(classified, "retry");
  return new SlackFailure("retry", classified.code, classified.reason, classified);
}

/** For a failure after something has been posted. */
export const doubtful = (error: unknown): Failure => recast(transportFailure(error, "Slack"), "unknown");
