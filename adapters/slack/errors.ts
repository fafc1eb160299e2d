import { WebAPIPlatformError, WebAPIRequestError } from "@slack/web-api";
import { z } from "zod";
import { Failure, type FailureKind, type Problem, recast } from "../../src/envelope/failure.ts";
import { parseJson } from "../../src/lib/json.ts";
import { outageOf, transportFailure } from "../../src/lib/transport.ts";

export const INVITE = "In the channel, type /invite and pick the app.";
export const POSTING_CURE = "Allow the app to post under the channel's Settings, Posting permissions.";
export const ARCHIVED: Problem = { reason: "the channel is archived", cure: "Unarchive it, or link another." };

/** Some codes concern more or less, depending on the method that met them. */
type Meaning =
  | Exclude<FailureKind, "account">
  /** Slack takes nothing just now. */
  | "outage"
  /** The token is dead. */
  | "token"
  /** A right is denied. A reaction, a pin or a file can lack it where text does not. */
  | "denied"
  /** The workspace restricts the app. On Enterprise Grid, that can be so for one channel alone. */
  | "restricted";

const MAY_NOT_POST: Problem = { reason: "the bot may not post in the channel", cure: POSTING_CURE };
const NO_ACCESS: Problem = {
  reason: "the bot has no access to the channel",
  cure: "Ask a Slack administrator to allow the app there.",
};

const GROUPS: readonly (readonly [Meaning, codes: string, Partial<Problem>?])[] = [
  ["outage", "ratelimited rate_limited service_unavailable team_added_to_org org_login_required"],
  ["retry", "request_timeout update_failed invalid_cursor external_channel_migrating"],
  ["unknown", "internal_error fatal_error file_update_failed"],
  ["gone", "message_not_found thread_not_found file_not_found file_deleted file_is_deleted"],

  ["token", "invalid_auth not_authed token_revoked token_expired account_inactive team_disabled"],
  [
    "restricted",
    `team_access_not_granted accesslimited enterprise_is_restricted two_factor_setup_required
     message_limit_exceeded not_allowed_token_type`,
    { reason: "the workspace restricts the app", cure: "Ask a Slack administrator to lift the restriction." },
  ],

  ["room", "not_in_channel", { reason: "the bot is not in the channel", cure: INVITE }],
  [
    "room",
    "channel_not_found invalid_channel",
    { reason: "there is no such channel, or it is private and the bot is not in it", cure: `Check the id. ${INVITE}` },
  ],
  ["room", "is_archived is_inactive", ARCHIVED],
  ["room", "restricted_action_read_only_channel restricted_action_thread_only_channel", MAY_NOT_POST],
  ["room", "ekm_access_denied", NO_ACCESS],
  ["denied", "restricted_action posting_to_channel_denied", MAY_NOT_POST],
  ["denied", "no_permission access_denied", NO_ACCESS],

  ["refused", "invalid_name", { reason: "Slack has no such emoji" }],
  [
    "refused",
    "file_type_not_allowed blocked_file_type slack_connect_blocked_file_type",
    { reason: "the Slack workspace does not allow this type of file" },
  ],
  ["refused", "file_upload_size_restricted", { reason: "the file is too large for the Slack workspace" }],
  ["refused", "storage_limit_reached", { reason: "the Slack workspace has no space left for files" }],
  [
    "refused",
    `file_uploads_disabled file_uploads_except_images_disabled slack_connect_file_upload_sharing_blocked
     slack_connect_clip_sharing_blocked user_is_external_guest`,
    { reason: "the Slack workspace has turned such uploads off" },
  ],
  // The request's form.
  [
    "refused",
    `invalid_arguments invalid_arg_name invalid_array_arg invalid_charset invalid_form_data invalid_post_type
     missing_post_type missing_argument method_deprecated deprecated_endpoint bad_timestamp no_item_specified
     invalid_ts_latest invalid_ts_oldest team_not_found`,
  ],
  // A message's content.
  [
    "refused",
    `no_text msg_too_long msg_blocks_too_long invalid_blocks invalid_blocks_format block_mismatch invalid_attachments
     too_many_attachments attachment_payload_limit_exceeded too_many_contact_cards markdown_text_conflict
     metadata_too_large invalid_metadata_format invalid_metadata_schema metadata_must_be_sent_from_app
     as_user_not_supported send_on_behalf_not_allowed slack_connect_canvas_sharing_blocked
     slack_connect_file_link_sharing_blocked slack_connect_lists_sharing_blocked`,
  ],
  // Its place.
  [
    "refused",
    `cannot_reply_to_message restricted_action_thread_locked restricted_action_non_threadable_channel thread_locked
     cant_broadcast_message messages_tab_disabled`,
  ],
  // Edits, deletes, reactions and pins.
  [
    "refused",
    `cant_update_message edit_window_closed no_dual_broadcast_content_update streaming_state_conflict
     cant_delete_message compliance_exports_prevent_deletion already_reacted no_reaction too_many_emoji
     too_many_reactions not_reactable already_pinned no_pin not_pinned not_pinnable too_many_pins permission_denied`,
  ],
  // Files and look-ups.
  [
    "refused",
    `alt_txt_too_large snippet_too_large unknown_snippet_type unknown_subtype missing_file_data channels_limit_exceeded
     file_share_limit_reached max_file_sharing_exceeded unable_to_share_files cant_delete_file not_visible
     user_not_found user_not_visible user_disabled bot_not_found method_not_supported_for_channel_type`,
  ],
];

/** Slack's documented error codes. */
const CODES: ReadonlyMap<string, { readonly meaning: Meaning } & Partial<Problem>> = new Map(
  GROUPS.flatMap(([meaning, codes, problem]) => codes.split(/\s+/).map((code) => [code, { meaning, ...problem }])),
);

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

export function throwHarmless(error: unknown): never {
  throw harmless(error);
}

/** For a failure after something has been posted. */
export const doubtful = (error: unknown): Failure => recast(transportFailure(error, "Slack"), "unknown");
