import { z } from "zod";
import { commonAccountKeys, secret, serverUrl } from "../../src/envelope/settings.ts";

export const trueconfSettings = z
  .strictObject({
    platform: z.literal("trueconf"),
    url: serverUrl("The server's web address, or http://HOST:4309 for its Bridge service."),
    username: z.string().min(1).optional().describe("The bot's login."),
    password: secret("The bot's password.").optional(),
    token: secret("A ready token, in place of a login. It cannot be renewed, and lasts a month.").optional(),
    oauth_client_id: z.string().min(1).optional().describe("An OAuth application's id, where password login is off."),
    ...commonAccountKeys,
  })
  .refine((it) => it.token !== undefined || (it.username !== undefined && it.password !== undefined), {
    message: "give username and password, or token",
  });

export type TrueconfSettings = z.infer<typeof trueconfSettings>;
