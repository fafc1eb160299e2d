/** The adapter's limits and intervals. Times are in ms. */
export const TIMING = {
  /** For a request, from its start to the end of its answer. */
  request: 60_000,
  /** For a file that has stopped moving. Its transfer may take this long in all, and more by its size. */
  stall: 60_000,
  /** For all the look-ups of one batch of events, which then goes on without them. */
  lookUps: 5000,
  /** Between looks for rooms that have become linked. */
  linkCheck: 500,
  /** Before a room's failed catch-up is first tried again; it doubles from there. */
  catchUpRetry: 250,
  /** How long a sync position with nothing else to store may stay unstored. */
  idleCommit: 60_000,
  /** How long after one of our sends its echo proves that the sync is up to date. */
  echoTrust: 2000,
  /** How long a message waits for its key before it is reported as unreadable. */
  keyWait: 60_000,
  /** Before a failed exchange of encryption keys, which no send is waiting for, is tried again. */
  keyRetry: 10_000,
  /** How many pages of one list are read in one go. */
  pages: 1000,
  /** After each refusal of the password in a row. */
  loginPauses: [6 * 60_000, 6 * 60_000, 3_600_000],
};

export type Timing = typeof TIMING;
