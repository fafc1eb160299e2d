/** Where homeservers differ. The defaults are what Synapse does, but for its rate limit. */
export const SYNAPSE = {
  /** Whether a relation to an event that the server does not know is refused. */
  checksRelations: true,
  /** Whether a redaction names its target in both places, or only where its room version does. */
  redactsInBothPlaces: true,
  /** Whether the edits of a redacted event can still be listed. */
  listsEditsOfRedacted: false,
  /** The most events in a sync's timeline, and in a page. */
  timelineCap: 100,
  pageCap: 1000,
  /** How long a sync that is asked again gets the same answer, however much has happened since. */
  syncCacheMs: 120_000,
  /** Whether a newly joined room's timeline reaches back before the sync's `since`. */
  historyOnJoin: true,
  /** Whether syncs and pages carry the member events of their senders. */
  sendsMembers: true,
  /** Whether every other page is empty though more follow. */
  emptyPages: false,
  /** Whether every page is empty, and has a new token for the next. */
  endlessPages: false,
  /** A sync that would hold a message with this body is answered with 500. */
  chokesSyncOn: undefined as string | undefined,
  /** Whether a forward page repeats the event before it. */
  overlappingPages: false,
  /** Whether a repeated transaction id returns the first answer. */
  remembersTransactions: true,
  /** Whether only the sending device is told an event's transaction id, or nobody is. */
  echoesTransactionId: true,
  /** Where a 429 says how long to wait. */
  retryAfterIn: "both" as "both" | "header" | "body" | "neither",
  /** Events per user. Synapse's own default is 0.2 a second after 10. */
  messageRate: undefined as { perSecond: number; burst: number } | undefined,
  /** Whether logging in to a device again ends its earlier tokens, as the specification says. */
  loginEndsOldTokens: false,
  /** False: the server has only single sign-on. */
  passwordLogin: true,
  /** The newest version of the specification: media needs 11, and room summaries 15. */
  specVersion: 15,
  uploadLimit: 50 * 1024 * 1024,
  uploadNeedsLength: true,
};

export type Quirks = typeof SYNAPSE;
