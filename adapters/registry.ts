import type { z } from "zod";
import type { Adapter } from "../src/envelope/adapter.ts";
import type { Host } from "../src/envelope/host.ts";
import type { Platform } from "../src/envelope/platform.ts";

/** One line for each platform, in the order in which they are offered. */
const registered = await Promise.all([
  import("./trueconf/platform.ts"),
  import("./slack/platform.ts"),
  import("./matrix/platform.ts"),
]);

export const PLATFORMS: readonly Platform[] = registered.map((it) => it.default);

type Schema = Awaited<ReturnType<(typeof registered)[number]["default"]["settings"]>>;

export type AccountSettings = z.infer<Schema>;

export function accountSchemas(): Promise<[Schema, ...Schema[]]> {
  return Promise.all(registered.map((it) => it.default.settings())) as Promise<[Schema, ...Schema[]]>;
}

const byName = <T>(pick: (platform: Platform) => T) =>
  Object.fromEntries(PLATFORMS.map((it) => [it.name, pick(it)])) as Readonly<Record<AccountSettings["platform"], T>>;

const platforms = byName((platform) => platform);

export const platformTitles = byName(({ title }) => title);

export function createAdapter(settings: AccountSettings, host: Host): Promise<Adapter> {
  return platforms[settings.platform].createAdapter(settings, host);
}
