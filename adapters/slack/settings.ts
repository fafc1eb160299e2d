import { z } from "zod";
import { commonAccountKeys, secret, serverUrl } from "../../src/lib/settings.ts";

export const slackSettings = z
  .strictObject({
    platform: z.literal("slack"),
    bot_token: secret("The bot token, xoxb-…"),
    app_token: secret("The app-level token, xapp-…, for Socket Mode.").optional(),
    signing_secret: secret("The signing secret, for events over HTTP in place of Socket Mode.").optional(),
    api_url: serverUrl("Address of the Web API.").default("https://slack.com/api"),
    ping_timeout: z
      .number()
      .positive()
      .default(20)
      .describe("Seconds without a pong before the socket counts as dead."),
    settle_time: z
      .number()
      .nonnegative()
      .default(5)
      .describe("Seconds that Slack gets to show a post whose answer was lost, before history decides on a resend."),
    ...commonAccountKeys,
  })
  .refine((it) => it.app_token !== undefined || it.signing_secret !== undefined, {
    message: "give app_token for Socket Mode, or signing_secret for events over HTTP",
  });

export type SlackSettings = z.infer<typeof slackSettings>;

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
