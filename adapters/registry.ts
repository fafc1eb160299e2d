import { z } from "zod";
import type { Adapter } from "../src/envelope/adapter.ts";
import type { Host } from "../src/envelope/host.ts";
import { matrixSettings } from "./matrix/settings.ts";
import { slackSettings } from "./slack/settings.ts";
import { trueconfSettings } from "./trueconf/settings.ts";

export const accountSettings = z.discriminatedUnion("platform", [trueconfSettings, slackSettings, matrixSettings]);

export type AccountSettings = z.infer<typeof accountSettings>;

export const platformTitles = { trueconf: "TrueConf", slack: "Slack", matrix: "Matrix" } as const;

/** Each platform's code and libraries are loaded only when an account needs them. */
export async function createAdapter(settings: AccountSettings, host: Host): Promise<Adapter> {
  switch (settings.platform) {
    case "trueconf":
      return (await import("./trueconf/adapter.ts")).createTrueconfAdapter(settings, host);
    case "slack":
      return (await import("./slack/adapter.ts")).createSlackAdapter(settings, host);
    case "matrix":
      return (await import("./matrix/adapter.ts")).createMatrixAdapter(settings, host);
  }
}
