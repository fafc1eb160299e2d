import type { Clock } from "../../envelope/host.ts";
import { abandonInbox } from "../../relay/housekeeping.ts";
import type { RelayDependencies } from "../../relay/relay.ts";
import { sweepHookPosts } from "../../store/hook-posts.ts";
import { forgetCommandsBefore, takeRevokedPosts } from "../../store/hooks.ts";
import { COMMAND_MEMORY_MS, Commands } from "./commands.ts";

/** What the relay needs for hooks and chat commands, beside the hooks' accounts. Their URLs start with `publicBase`. */
export function hooksAndCommands(clock: Clock, publicBase: string): Pick<RelayDependencies, "commandIn" | "tidy"> {
  const commands = new Commands(clock, publicBase);
  return {
    commandIn: (relay, account, remark) => commands.find(relay, account, remark),
    async tidy(relay) {
      const { store, settings } = relay;
      await abandonInbox(relay, takeRevokedPosts, "unlinked");
      await store.run(sweepHookPosts(relay.expiredBefore(settings.retention.mappings)));
      await store.run(forgetCommandsBefore(relay.expiredBefore(COMMAND_MEMORY_MS)));
    },
  };
}
