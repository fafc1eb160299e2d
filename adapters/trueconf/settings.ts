import { z } from "zod";
import { commonAccountKeys, secret, serverUrl } from "../../src/lib/settings.ts";

export const trueconfSettings = z
  .strictObject({
    platform: z.literal("trueconf"),
    url: serverUrl("The server's web address, or http://HOST:4309 for its Bridge service."),
    username: z.string().min(1).optional().describe("The bot's login."),
    password: secret("The bot's password.").optional(),
    token: secret("A ready token, in place of a login. It cannot be renewed, and lasts a month.").optional(),
    oauth_client_id: z.string().min(1).optional().describe("An OAuth application's id, where password login is off."),
    ping_timeout: z
      .number()
      .positive()
      .default(15)
      .describe("Seconds between pings. A socket that has not answered one by the next counts as dead."),
    settle_time: z
      .number()
      .nonnegative()
      .default(2)
      .describe("Seconds that the server gets to show a message whose answer was lost, before it is sent again."),
    ...commonAccountKeys,
  })
  .refine((it) => it.token !== undefined || (it.username !== undefined && it.password !== undefined), {
    message: "give username and password, or token",
  });

export type TrueconfSettings = z.infer<typeof trueconfSettings>;
