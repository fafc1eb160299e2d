import type { WebhookSettings } from "../../../adapters/webhook/settings.ts";
import type { AccountSettings } from "../../relay/accounts/account.ts";
import { abandonInbox } from "../../relay/housekeeping.ts";
import type { Surroundings } from "../../relay/relay.ts";
import { sweepHookPosts } from "../../store/hook-posts.ts";
import { forgetCommandsBefore, takeRevokedPosts } from "../../store/hooks.ts";
import { COMMAND_MEMORY_MS, Commands } from "../commands/commands.ts";
import { plugHook } from "./account.ts";
import type { Hooks } from "./hooks.ts";

/** Adds hooks and chat commands to what the relay is given. To the relay, a hook is one more account. */
export function withHooks(base: Surroundings, hooks: Hooks): Surroundings {
  const commands = new Commands(base.clock);
  return {
    ...base,
    extend: (config, store) => hooks.extend(config, store),
    commandIn: (context, account, remark) => commands.find(context, account, remark),
    titleOf: (platform: WebhookSettings["platform"] | AccountSettings["platform"]) =>
      platform === "webhook" ? "Webhook" : base.titleOf(platform),
    plugAdded: (context, name, settings: WebhookSettings | AccountSettings) =>
      settings.platform === "webhook" ? plugHook(name, settings, context) : undefined,
    async tidyAdded(context) {
      const { store, config } = context;
      await abandonInbox(context, takeRevokedPosts, "unlinked");
      await store.run(sweepHookPosts(context.expiredBefore(config.retention.mappings)));
      await store.run(forgetCommandsBefore(context.expiredBefore(COMMAND_MEMORY_MS)));
    },
  };
}
