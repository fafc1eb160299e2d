import { WebAPIPlatformError, WebAPIRequestError } from "@slack/web-api";
import { Failure, type FailureKind, type Problem } from "../../src/envelope/failure.ts";
import { outageOf, transportFailure } from "../../src/envelope/transport.ts";

/** A failure that Slack named. */
class SlackFailure extends Failure {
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

/** For `catch`: these answers mean that things are already as they should be. */
export const ignoring =
  (...codes: string[]) =>
  (error: unknown): undefined => {
    if (!hasCode(error, ...codes)) throw error;
  };

export const INVITE = "In the channel, type /invite and pick the app.";
export const BOT_TOKEN_CURE =
  "At api.slack.com/apps, open the app's OAuth & Permissions, install it if need be, and copy the Bot User OAuth Token (xoxb-…) to bot_token.";
export const APP_TOKEN_CURE =
  "At api.slack.com/apps, open the app's Basic Information, generate an App-Level Token (xapp-…) with the scope connections:write, and copy it to app_token.";
export const POSTING_CURE = "Allow the app to post under the channel's Settings, Posting permissions.";
export const ARCHIVED: Problem = { reason: "the channel is archived", cure: "Unarchive it, or link another." };

export const scopeCure = (scope: string): string =>
  `At api.slack.com/apps, add ${scope} to the Bot Token Scopes under OAuth & Permissions, then reinstall the app.`;

export const failure = (kind: FailureKind, { reason, cure }: Problem): Failure => new Failure(kind, reason, { cure });

/** The same trouble with another consequence. What it says of an outage is kept. */
export function recast(kind: FailureKind, error: unknown): Failure {
  const { reason, cure, outage, retryAfterMs } = transportFailure(error, "Slack");
  return new Failure(kind, reason, { cure, outage, retryAfterMs });
}

const BAD_TOKEN = /^(invalid_auth|not_authed|token_revoked|token_expired|account_inactive|not_allowed_token_type)$/;

const OUTAGE = /^(ratelimited|rate_limited|service_unavailable|team_added_to_org|org_login_required)$/;

/** Any other error is final for its request. */
const KNOWN: readonly (readonly [codes: string, FailureKind, Partial<Problem>?])[] = [
  ["ratelimited rate_limited service_unavailable request_timeout update_failed invalid_cursor", "retry"],
  ["team_added_to_org org_login_required external_channel_migrating", "retry"],
  ["internal_error fatal_error", "unknown"],
  ["message_not_found thread_not_found file_not_found file_deleted", "gone"],
  ["not_in_channel", "room", { reason: "the bot is not in the channel", cure: INVITE }],
  [
    "channel_not_found",
    "room",
    { reason: "there is no such channel, or it is private and the bot is not in it", cure: `Check the id. ${INVITE}` },
  ],
  ["is_archived is_inactive", "room", ARCHIVED],
  [
    "restricted_action restricted_action_read_only_channel restricted_action_thread_only_channel posting_to_channel_denied",
    "room",
    { reason: "the bot may not post in the channel", cure: POSTING_CURE },
  ],
  [
    "no_permission access_denied ekm_access_denied",
    "room",
    { reason: "the bot has no access to the channel", cure: "Ask a Slack administrator to allow the app there." },
  ],
  [
    "team_access_not_granted accesslimited enterprise_is_restricted two_factor_setup_required message_limit_exceeded",
    "account",
    { reason: "the workspace restricts the app", cure: "Ask a Slack administrator to lift the restriction." },
  ],
  ["invalid_name", "refused", { reason: "Slack has no such emoji" }],
  ["file_type_not_allowed", "refused", { reason: "the Slack workspace does not allow this type of file" }],
  ["file_upload_size_restricted", "refused", { reason: "the file is too large for the Slack workspace" }],
  ["storage_limit_reached", "refused", { reason: "the Slack workspace has no space left for files" }],
  [
    "file_uploads_disabled file_uploads_except_images_disabled",
    "refused",
    { reason: "the Slack workspace has turned such uploads off" },
  ],
];

/** A right that only reactions, pins or files need must not hold up the room's text. */
const isEssential = (method: string): boolean => /^(chat\.|conversations\.|users\.conversations)/.test(method);

function namedFailure(code: string, needed: unknown, method: string): Failure {
  const usesAppToken = method === "apps.connections.open";
  if (BAD_TOKEN.test(code) || (usesAppToken && code === "missing_scope")) {
    const [key, cure] = usesAppToken ? ["app_token", APP_TOKEN_CURE] : ["bot_token", BOT_TOKEN_CURE];
    return new SlackFailure("account", code, `Slack does not accept ${key} (${code})`, { cure });
  }
  if (code === "missing_scope") {
    const scope = typeof needed === "string" ? needed : `that ${method} needs`;
    const kind = isEssential(method) ? "room" : "refused";
    return new SlackFailure(kind, code, `the Slack app lacks the scope ${scope}`, { cure: scopeCure(scope) });
  }
  const [, kind = "refused", problem] = KNOWN.find(([codes]) => codes.split(" ").includes(code)) ?? [];
  if (kind === "room" && !isEssential(method) && /^(restricted_action|no_permission|access_denied)$/.test(code)) {
    return new SlackFailure("refused", code, `the Slack workspace does not let the bot do this (${method}: ${code})`);
  }
  const reason = problem?.reason ? `${problem.reason} (${code})` : `Slack answered ${method} with ${code}`;
  return new SlackFailure(kind, code, reason, {
    cure: problem?.cure,
    outage: OUTAGE.test(code) ? "certain" : undefined,
  });
}

/** Classifies whatever a call to the Web API threw. */
export function apiFailure(error: unknown, method: string): Failure {
  if (error instanceof WebAPIRequestError) return transportFailure(error.original, "Slack");
  if (!(error instanceof WebAPIPlatformError)) return transportFailure(error, "Slack");
  const { data } = error;
  // For a body that is not JSON, the library puts the whole body here.
  if (!/^\w{1,80}$/.test(data.error ?? "")) return unreadable(method);
  return namedFailure(data.error, "needed" in data ? data.needed : undefined, method);
}

export const unreadable = (method: string): Failure =>
  new Failure("unknown", `the answer to ${method} does not look like Slack's`, {
    cure: "Check api_url and the proxy.",
    outage: "likely",
  });

/** For an answer that asks for patience or admits a fault; undefined for any other. */
export function passingFailure(status: number, retryAfter: unknown): Failure | undefined {
  if (status === 429) {
    const retryAfterMs = Number(retryAfter) > 0 ? Number(retryAfter) * 1000 : undefined;
    return new SlackFailure("retry", "ratelimited", "Slack's rate limit was reached", {
      retryAfterMs,
      outage: "certain",
    });
  }
  if (status === 408 || status >= 500)
    return new Failure("unknown", `Slack answered with HTTP ${status}`, { outage: outageOf(status, false) });
  return undefined;
}

export function statusFailure(status: number, retryAfter: unknown): Failure {
  if (status === 413) return new Failure("refused", "the request is too large for Slack (HTTP 413)");
  return (
    passingFailure(status, retryAfter) ??
    new Failure("unknown", `api_url answered with HTTP ${status}`, {
      outage: "likely",
      cure: "Check api_url, which is normally left out, and that the proxy lets it through.",
    })
  );
}

/** For a request that shows nothing, an unknown outcome is merely a reason to try again. */
export function harmless(error: unknown): Failure {
  const classified = transportFailure(error, "Slack");
  return classified.kind === "unknown" ? recast("retry", classified) : classified;
}
