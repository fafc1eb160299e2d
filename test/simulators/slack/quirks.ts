/** What nobody has established about Slack, or what differs between workspaces. Each may be changed while running. */
export const defaultQuirks = {
  /** A name and icon override is still there after `chat.update`. */
  overrideSurvivesUpdate: true,
  overrideOnBroadcast: true,
  /** Otherwise the app cannot write to a person. */
  messagesTab: true,
  overrideOnUpload: true,
  /** Otherwise `chat.delete` answers `cant_delete_message`. */
  overriddenCanBeDeleted: true,
  /** Otherwise an event shows only the metadata's `event_type`. */
  metadataInEvents: true,
  /** Otherwise metadata is dropped, and the post succeeds. */
  keepsMetadata: true,
  keepsBlockIds: true,
  /** How long a new message is missing from history. */
  historyLagMs: 0,
  /** Which end the first page covers when only `oldest` is given. */
  firstPageFromOldest: false,
  /** The parent heads every page of replies, whatever the range. */
  parentOnEveryPage: true,
  broadcastsInHistory: true,
  /** One history request a minute and 15 items, as for an app that Slack counts as distributed. */
  slowHistory: false,
  /** Every cursor is refused as expired. */
  cursorsExpire: false,
  /** Every page of a listing names a next one. */
  endlessPages: false,
  /** Each reply also sends `message_changed` for its parent. */
  repliesChangeParent: true,
  /** What a post does whose `thread_ts` does not exist. */
  missingThread: "top-level" as "top-level" | "error",
  retryReusesEnvelopeId: false,
  /** Reaction events use an emoji's last name (`thumbsup`) in place of its first (`+1`). */
  reportsEmojiAlias: false,
  /** How long after `files.completeUploadExternal` its message appears. Infinity is never. */
  shareDelayMs: 5,
  /** The answer to completing an upload again: "ok", which shares nothing more, or an error. */
  secondCompletion: "file_not_found",
  /** Completing an upload of a file with this name always fails with `internal_error`, and spends the upload. */
  unscannable: undefined as string | undefined,
  /** `files.info` knows an upload that has not been completed. */
  showsUnfinishedUploads: false,
  /** Whether the 4,000 limit on an update's `text` counts UTF-8 bytes or characters. */
  updateLimitInBytes: true,
  /** The most text that a message's blocks may hold. */
  blockCharacters: 13_000,
};

export type Quirks = typeof defaultQuirks;
