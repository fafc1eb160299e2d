/** Limits that no operator should need to change. Times are in ms. */
export const TUNING = {
  /** For a login, the socket's handshake, and any request that only reads. A write holds its caller this long. */
  request: 30_000,
  /** The protocol lets a server take this long. Giving up sooner could post a message twice. */
  write: 300_000,
  /** For a request that older servers lack, and may leave unanswered. */
  optional: 5000,
  /** How long a message waits for its author's name. */
  name: 2000,
  /** The pause before a look-up that failed is tried again. */
  lookUpPause: 500,
  /** How long a file's transfer may stand still. It may take this long in all, and more by its size. */
  stall: 60_000,
  /** After each refusal of the password in a row. */
  loginPauses: [0, 0, 3_600_000],
  /** How many pages of one list are read. A server that keeps giving more is taken to be at fault. */
  pages: 500,
  /** Before a history that had no end is read again. */
  endlessPause: 600_000,
  /** How many notifications are held in memory, unacknowledged. */
  backlog: 20_000,
};

export type Tuning = Readonly<typeof TUNING>;
