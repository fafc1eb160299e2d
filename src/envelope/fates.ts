/** Why an event from a linked room does not cross. These are the values of a metric's label: never rename one. */
export type IgnoreReason =
  /** The bridge itself made it. */
  | "own"
  /** It has been seen before, or changes nothing. */
  | "duplicate"
  /** It has no words, file or location. */
  | "empty"
  /** A kind of event that is known, and is nobody's message. */
  | "unsupported"
  /** It is not in the platform's documented form, and cannot be told to be a person's message. */
  | "malformed"
  /** An edit by someone other than the author, or one that could be forged. */
  | "unauthorized"
  /** The bridge's `ignore` matches its author or its text. */
  | "filtered"
  /** The bridge's `mirror` or `moderation` is off for its kind. */
  | "switched_off"
  /** It happened before the rooms were linked. */
  | "before_link"
  /** Its room is only written to. */
  | "target_only"
  /** It is a command to the bot. */
  | "command"
  /** A newer edit, reaction or pin has been seen. */
  | "stale"
  /** The message that it is about has been deleted. */
  | "deleted"
  /** The message that it is about never appeared. */
  | "unknown_message"
  /** Its room was unlinked, or its hook revoked, before it was taken in. */
  | "unlinked"
  /** No instance took it in within `retention.failures`. */
  | "expired"
  /** Taking it in threw an error. */
  | "error";
