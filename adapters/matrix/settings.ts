import { z } from "zod";
import { commonAccountKeys, secret, serverUrl } from "../../src/lib/settings.ts";

export const matrixSettings = z
  .strictObject({
    platform: z.literal("matrix"),
    url: serverUrl("The homeserver's client address."),
    access_token: secret("The bot's access token.").optional(),
    username: z.string().min(1).optional().describe("The bot's login, in place of a token."),
    password: secret("The bot's password.").optional(),
    appservice: z
      .strictObject({
        as_token: secret("The token that the bridge shows to the homeserver."),
        hs_token: secret("The token that the homeserver shows to the bridge."),
        id: z.string().min(1).default("chatspan").describe("The registration's id."),
      })
      .optional()
      .describe("Gives each remote person a Matrix user of their own. With it, the bot needs no token or password."),
    encryption_secret: secret(
      "Encrypts the bot's end-to-end keys in the database; the same on every instance. Omitted: generated, and kept in `data_dir`.",
    )
      .min(16)
      .optional(),
    sync_timeout: z
      .number()
      .positive()
      .default(25)
      .describe("Seconds that the server may hold a sync open. After twice as long the connection counts as dead."),
    ...commonAccountKeys,
  })
  .refine((it) => (it.password === undefined ? (it.access_token ?? it.appservice) : (it.access_token ?? it.username)), {
    message: "give access_token, or username and password, or appservice",
  });

export type MatrixSettings = z.infer<typeof matrixSettings>;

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
