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
