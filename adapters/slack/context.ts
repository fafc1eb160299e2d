import type { Host } from "../../src/envelope/host.ts";
import type { UserId } from "../../src/envelope/ids.ts";
import type { WebApi } from "./api.ts";
import type { SlackMessage } from "./schemas.ts";
import type { SlackSettings, Timing } from "./settings.ts";

/** What every part of one account's adapter works with. */
export interface Context {
  readonly settings: SlackSettings;
  readonly host: Host;
  readonly timing: Timing;
  readonly api: WebApi;
  /** Throws before the first `connect`. */
  self(): Self;
}

export interface Self {
  readonly team: string;
  readonly user: UserId;
  /** A post with a name override has only this, and no `user`. */
  readonly botId: UserId;
}

export const isOwn = (message: SlackMessage, self: Self): boolean =>
  message.user === self.user || message.bot_id === self.botId;
