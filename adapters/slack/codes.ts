import type { FailureKind, Problem } from "../../src/envelope/failure.ts";

export const INVITE = "In the channel, type /invite and pick the app.";
export const POSTING_CURE = "Allow the app to post under the channel's Settings, Posting permissions.";
export const ARCHIVED: Problem = { reason: "the channel is archived", cure: "Unarchive it, or link another." };

/** Some codes concern more or less, depending on the method that met them. */
export type Meaning =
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
export const CODES: ReadonlyMap<string, { readonly meaning: Meaning } & Partial<Problem>> = new Map(
  GROUPS.flatMap(([meaning, codes, problem]) => codes.split(/\s+/).map((code) => [code, { meaning, ...problem }])),
);
