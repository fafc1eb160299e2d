/** The time limits that no operator needs to change. */
export const defaultTiming = {
  /** How long a request or a new socket may take in all. A transfer gets time for its bytes on top. */
  silenceMs: 30_000,
  /** How long a live event waits for names. */
  liveNamesMs: 5000,
  /** History can bring many new authors at once, whose look-ups are paced. */
  historyNamesMs: 30_000,
  /** How long Slack gets to show an uploaded file, with `shareMsPerMb` on top for its scan. */
  shareMs: 60_000,
  shareMsPerMb: 500,
  /** The first wait before asking whether a file has been shown; it doubles. */
  sharePollMs: 250,
  /** How long a replaced socket stays open, unless Slack closes it. */
  handoverMs: 15_000,
  /** While other clients share the app, how often history is read and they are counted again. */
  recountMs: 60_000,
};

export type Timing = Readonly<typeof defaultTiming>;
