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
