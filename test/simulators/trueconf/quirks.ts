/** What nobody has established about real servers, and where the vendor's pages disagree: the likelier answers. */
export const LIKELY_QUIRKS = {
  tokenType: "JWT" as "JWT" | "JWE",
  tokenLifeField: "expires_at" as "expires_at" | "expires_in",
  wrongPasswordStatus: 401,
  /** A token that expires also ends the connections that it authenticated. */
  expiryEndsSession: false,
  /** The answer to the socket's upgrade has a `Date` header. */
  datesUpgrade: true,
  serverPings: false,
  closeCode: 1000,
  answersUnknownMethods: true,

  /** Otherwise a message counts as read once it has been sent. */
  resendsUnacknowledged: true,
  ackReadsEarlier: false,
  /** The next notification waits for the last one's acknowledgement. */
  holdsUntilAck: false,
  replayKeeps: "oldest" as "oldest" | "newest",
  replayLimitPerChat: false,
  /** Edits, deletes and changes of membership are replayed like messages. */
  replaysChanges: false,
  notifiesBeforeAuthReply: false,
  /** Whether a connection hears of its own sends, edits and deletes, and on which side of the response. */
  echo: "none" as "none" | "before" | "after",
  /** What the bot hears when it is added to a chat. */
  announcesChatBy: "addChatParticipant" as "addChatParticipant" | "createGroupChat",

  anchorInclusive: true,
  largestHistoryPage: 9999,
  historyPageSorted: true,
  deletedAnchor: "error" as "error" | "empty" | "works",
  /** A deleted message stays readable, as an empty text. */
  keepsTombstones: false,
  /** Box ids have gaps, and neighbours share one and differ by position. */
  boxesCollide: false,
  /** Every page after the first has one more entry of the chat's log, with a new id and the present time. */
  endlessHistory: false,
  /** The size that `getFileInfo` gives in place of the true one. */
  statesFileSize: undefined as number | undefined,
  firstParticipantPage: 1 as 0 | 1,
  /** `getChatByID` also describes chats that the bot is not in. */
  describesForeignChats: false,
  /** `getUserDisplayName` answers for a stranger with the id, in place of an error. */
  namesStrangers: false,
  refusesOldEdits: false,
  activityWaitUnit: "s" as "s" | "ms",

  /** The sanitiser respells what it keeps: other breaks and entities, links around URLs, no invisible characters. */
  respellsHtml: false,
  keepsTextOfUnknownTags: true,
  overlongText: "truncate" as "truncate" | "refuse",
  replyToMissing: "refuse" as "refuse" | "ignore",
  /** How the apps write a line break. */
  lineBreak: "<br>",

  uploadsOutliveConnection: true,
  acceptsEmptyFiles: true,
  downloadUrlForm: "path" as "path" | "query",

  /** Authors' ids come in another letter case, with a `/resource`. */
  decoratesIds: false,
  timestamps: "ms" as "ms" | "seconds" | "strings",
  editNamesChat: true,
  /** Whose time an edit's notification carries. */
  editTime: "edit" as "edit" | "message",
  /**
   * Frames as the vendor's other pages have them: type 2 for a file and 0 for fetched text, `id` for a file's id,
   * roles as numbers, `{chats}` around the chat list, a location's `description`, a forward without a box,
   * `removedChatParticipant` with `addedBy`, and `uploadingProgress`.
   */
  otherSpellings: false,
};

export type Quirks = typeof LIKELY_QUIRKS;

/** Every switch the other way, but for those that make the server faulty. */
export const CONTRARY_QUIRKS: Quirks = {
  endlessHistory: false,
  statesFileSize: undefined,
  tokenType: "JWE",
  tokenLifeField: "expires_in",
  wrongPasswordStatus: 400,
  expiryEndsSession: true,
  datesUpgrade: false,
  serverPings: true,
  closeCode: 1011,
  answersUnknownMethods: false,
  resendsUnacknowledged: false,
  ackReadsEarlier: true,
  holdsUntilAck: true,
  replayKeeps: "newest",
  replayLimitPerChat: true,
  replaysChanges: true,
  notifiesBeforeAuthReply: true,
  echo: "before",
  announcesChatBy: "createGroupChat",
  anchorInclusive: false,
  largestHistoryPage: 7,
  historyPageSorted: false,
  deletedAnchor: "empty",
  keepsTombstones: true,
  boxesCollide: true,
  firstParticipantPage: 0,
  describesForeignChats: true,
  namesStrangers: true,
  refusesOldEdits: true,
  activityWaitUnit: "ms",
  respellsHtml: true,
  keepsTextOfUnknownTags: false,
  overlongText: "refuse",
  replyToMissing: "ignore",
  lineBreak: "\n",
  uploadsOutliveConnection: false,
  acceptsEmptyFiles: false,
  downloadUrlForm: "query",
  decoratesIds: true,
  timestamps: "strings",
  editNamesChat: false,
  editTime: "message",
  otherSpellings: true,
};
