import { z } from "zod";
import { commonAccountKeys, secret, serverUrl } from "../../src/envelope/settings.ts";

export const matrixSettings = z
  .strictObject({
    platform: z.literal("matrix"),
    url: serverUrl("The homeserver's client address."),
    access_token: secret("The bot's access token.").optional(),
    username: z.string().min(1).optional().describe("The bot's login, in place of a token."),
    password: secret("The bot's password.").optional(),
    sync_timeout: z
      .number()
      .positive()
      .default(25)
      .describe("Seconds that the server may hold a sync open. After twice as long the connection counts as dead."),
    ...commonAccountKeys,
  })
  .refine((it) => it.access_token !== undefined || (it.username !== undefined && it.password !== undefined), {
    message: "give access_token, or username and password",
  });

export type MatrixSettings = z.infer<typeof matrixSettings>;
