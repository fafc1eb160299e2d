import type { Config } from "../../config/schema.ts";
import type { AccountSettings, Plugged } from "../../relay/accounts/account.ts";
import type { Context } from "../../relay/context.ts";
import type { Surroundings } from "../../relay/relay.ts";
import { ARCHIVE, type ArchiveSettings, addArchives } from "./expand.ts";

/** Adds archives to what the relay is given. To the relay, an archive is one more delivery target. */
export function withArchives(base: Surroundings): Surroundings {
  let latest: { readonly given: Config; readonly whole: Config } | undefined;
  return {
    ...base,
    async extend(written, store) {
      const given = (await base.extend?.(written, store)) ?? written;
      if (latest?.given !== given) latest = { given, whole: addArchives(given) };
      return latest.whole;
    },
    titleOf: (platform: ArchiveSettings["platform"] | AccountSettings["platform"]) =>
      platform === ARCHIVE ? "Archive" : base.titleOf(platform),
    plugAdded: (context, name, settings: ArchiveSettings | AccountSettings) =>
      settings.platform === ARCHIVE ? plugArchive(context, settings) : base.plugAdded?.(context, name, settings),
  };
}

async function plugArchive(context: Context, { bridge }: ArchiveSettings): Promise<Plugged> {
  const { createArchiveAdapter } = await import("./adapter.ts");
  return { adapter: createArchiveAdapter(context, bridge), isCurrent: () => true, close: async () => {} };
}
