import { expect, test } from "vitest";
import { file, sha256 } from "../support/samples.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { type Kind, type Row, rowsOf, runErrorTable } from "./error-table.ts";
import { inject, setStage, startStage } from "./stage.ts";

/** From the reference pages of the methods that the adapter calls. */
const ROWS: Row[] = [
  ...rowsOf("outage", "ratelimited rate_limited service_unavailable team_added_to_org org_login_required"),
  ...rowsOf("account", "invalid_auth not_authed token_revoked token_expired account_inactive"),
  ...rowsOf(
    "room",
    `not_in_channel channel_not_found invalid_channel is_archived is_inactive restricted_action no_permission
     restricted_action_read_only_channel restricted_action_thread_only_channel posting_to_channel_denied access_denied
     ekm_access_denied missing_scope team_access_not_granted accesslimited enterprise_is_restricted
     two_factor_setup_required message_limit_exceeded not_allowed_token_type`,
  ),
  ...rowsOf(
    "request",
    `internal_error fatal_error request_timeout update_failed file_update_failed external_channel_migrating
     invalid_cursor invalid_arguments invalid_arg_name invalid_array_arg invalid_charset invalid_form_data
     invalid_post_type missing_post_type missing_argument method_deprecated deprecated_endpoint team_not_found
     no_text msg_too_long msg_blocks_too_long invalid_blocks invalid_blocks_format block_mismatch invalid_attachments
     too_many_attachments attachment_payload_limit_exceeded too_many_contact_cards markdown_text_conflict
     metadata_too_large invalid_metadata_format invalid_metadata_schema metadata_must_be_sent_from_app
     as_user_not_supported send_on_behalf_not_allowed messages_tab_disabled missing_file_data
     duplicate_channel_not_found duplicate_message_not_found slack_connect_canvas_sharing_blocked
     slack_connect_file_link_sharing_blocked slack_connect_lists_sharing_blocked cannot_reply_to_message
     restricted_action_thread_locked restricted_action_non_threadable_channel thread_locked thread_not_found
     message_not_found cant_update_message cant_broadcast_message edit_window_closed no_dual_broadcast_content_update
     streaming_state_conflict cant_delete_message compliance_exports_prevent_deletion bad_timestamp no_item_specified
     invalid_name already_reacted no_reaction too_many_emoji too_many_reactions not_reactable already_pinned no_pin
     not_pinned not_pinnable too_many_pins permission_denied invalid_ts_latest invalid_ts_oldest
     file_not_found file_deleted file_is_deleted not_visible cant_delete_file file_type_not_allowed blocked_file_type
     slack_connect_blocked_file_type slack_connect_clip_sharing_blocked slack_connect_file_upload_sharing_blocked
     file_upload_size_restricted file_uploads_disabled file_uploads_except_images_disabled storage_limit_reached
     user_is_external_guest alt_txt_too_large snippet_too_large unknown_snippet_type unknown_subtype
     channels_limit_exceeded file_share_limit_reached max_file_sharing_exceeded unable_to_share_files
     user_not_found user_not_visible bot_not_found`,
  ),
  ...rowsOf("request", "never_heard_of dlp_policy_violation constructor"),
  ...rowsOf("request", "never_heard_of", 403),
  ...rowsOf("request", "internal_error", 500),
  // A proxy can take offence at one request.
  ...[200, 302, 403, 404, 407, 413].map((status): Row => ({ scope: "request", fault: { kind: "proxy-page", status } })),
  ...[502, 503, 504].map((status): Row => ({ scope: "outage", fault: { kind: "proxy-page", status } })),
];

const COMPLETE = "files.completeUploadExternal";
const calls = (method: string) => (request) => request.method === method;

const KINDS: Kind[] = [
  ...(["post", "reply", "edit", "delete", "reaction", "pin", "download", "history"] as const).map((deed) => ({
    deed,
  })),
  // Its echo would settle a post that was made.
  { deed: "look", doubt: { kind: "error", code: "internal_error" } },
  ...["files.getUploadURLExternal", "/upload", COMPLETE].map(
    (name): Kind => ({ deed: "upload", name, is: calls(name) }),
  ),
];

test("no Slack error stops a room that takes other messages", async () => {
  await runErrorTable("slack", { rows: ROWS, kinds: KINDS, account: { settle_time: 0.001 } });
});

test("a file that Slack will not take holds up no talk, and becomes a notice", async () => {
  const stage = await startStage({ settings: { files: { hold: "20ms", wait: "300ms" } } });
  const { slack, matrix } = stage;
  const faults = { "setup.exe": "internal_error", "denied.pdf": "posting_to_channel_denied" };
  let uploads = 0;
  slack.world.intercept(({ method, text }) => {
    if (method === "/upload") uploads++;
    const code = method === COMPLETE && faults[text.replace("Chloé: ", "")];
    return code ? { kind: "error", code } : undefined;
  });
  for (const name of Object.keys(faults)) {
    await matrix.post({ text: "", file: file(name) });
    await matrix.post(`after ${name}`);
    await slack.copy(`after ${name}`);
    await slack.copy(`${name} (70 kB) was not mirrored`);
  }
  await stage.drained();
  expect([uploads, await stage.failed(), stage.status(slack).troubledRooms]).toEqual([2, [], []]);

  // Where text is denied too, the file waits with its room.
  let [isOver, isDenied] = [false, true];
  slack.world.intercept(({ operation, method }) => {
    if (isOver && method === COMPLETE) isDenied = false;
    return isDenied && operation === "send" ? { kind: "error", code: "posting_to_channel_denied" } : undefined;
  });
  await matrix.post({ text: "", file: file("waits.pdf") });
  await until(() => stage.status(slack).troubledRooms.some((it) => it.held));
  isOver = true;
  await slack.copy((seen) => seen.file?.name === "waits.pdf");
});

test("a voice clip crosses at once whatever its stated size, and a canvas as its title and link", async () => {
  const stage = await startStage();
  const { slack, matrix } = stage;
  const downloads = inject(slack, { operation: "download" }, undefined);
  const clip = file("audio_message.m4a", Buffer.alloc(171_187, "aac"), "audio/mp4");
  slack.world.shareAs(slack.room, slack.person, clip, { size: 309_514, subtype: "slack_audio" });
  const permalink = "https://acme.slack.com/docs/T1/F1";
  const canvas = { mimetype: "application/vnd.slack-docs", mode: "quip", title: "Launch plan", permalink };
  slack.world.shareAs(slack.room, slack.person, file("canvas", Buffer.from("<h1>Plan</h1>"), "text/html"), canvas);
  expect((await matrix.copy("Launch plan")).markup).toContain(`href="${permalink}"`);
  expect((await matrix.copy((seen) => seen.file)).file).toMatchObject({ size: 171_187, sha256: sha256(clip.bytes) });
  expect(downloads).toHaveLength(1);
});

test("team_access_not_granted for one channel holds that room, and the account goes on", async () => {
  const stage = await setStage();
  const { slack, matrix } = stage;
  const here = await openSide(slack.world, "team", "Dana", "other");
  const there = await openSide(matrix.world, "community", "Eve", "other");
  stage.config.bridges.other = { rooms: [here.link, there.link] };
  await stage.start();
  const { since } = stage.status(slack);
  slack.world.intercept(({ room }) =>
    room === slack.room ? { kind: "error", code: "team_access_not_granted" } : undefined,
  );
  await matrix.post("waits");
  await until(() => stage.status(slack).troubledRooms.some((it) => it.held && it.room === slack.room));
  await there.post("goes on");
  await here.copy("goes on");
  slack.world.intercept(undefined);
  await slack.copy("waits");
  expect(stage.status(slack)).toMatchObject({ state: "connected", since });
});
