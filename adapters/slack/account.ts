import { z } from "zod";
import { type Problem, problemOf } from "../../src/envelope/failure.ts";
import type { Host } from "../../src/envelope/host.ts";
import type { UserId } from "../../src/envelope/ids.ts";
import { createWebApi, type WebApi } from "./api.ts";
import { APP_TOKEN_CURE, BOT_TOKEN_CURE, failure, scopeCure } from "./errors.ts";
import { SCOPES, type Scope } from "./manifest.ts";
import { anything, authorId, bot, maybe, type SlackMessage, word } from "./schemas.ts";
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

const authentication = z.object({ team_id: word, user_id: authorId, bot_id: maybe(authorId) });

/** Catches a token in the wrong place by its prefix, which says more than Slack's answer would. */
function misplacedToken({ bot_token, app_token }: SlackSettings): Problem | undefined {
  if (!bot_token.startsWith("xapp-")) return undefined;
  return app_token?.startsWith("xoxb-")
    ? { reason: "bot_token and app_token are swapped", cure: "Put xoxb-… in bot_token and xapp-… in app_token." }
    : { reason: "bot_token holds an app-level token", cure: BOT_TOKEN_CURE };
}

export async function identify({ settings, api }: Context, signal: AbortSignal): Promise<Self> {
  const misplaced = misplacedToken(settings);
  if (misplaced) throw failure("account", misplaced);
  const { team_id, user_id, bot_id } = await api.read("auth.test", {}, authentication, signal);
  if (!bot_id) throw failure("account", { reason: "bot_token holds a person's token", cure: BOT_TOKEN_CURE });
  return { team: team_id, user: user_id, botId: bot_id };
}

export async function diagnose(context: Context, signal: AbortSignal): Promise<Problem[]> {
  try {
    const self = await identify(context, signal);
    const appToken = await appTokenProblem(context, self, signal).catch(problemOf);
    const missing = (Object.keys(SCOPES) as Scope[]).filter((scope) => context.api.lacks(scope));
    return [...(appToken ? [appToken] : []), ...missing.map(missingScope)];
  } catch (error) {
    return [problemOf(error)];
  }
}

export const missingScope = (scope: Scope): Problem => ({
  reason: `the Slack app lacks the scope ${scope}, so it cannot ${SCOPES[scope]}`,
  cure: scopeCure(scope),
});

async function appTokenProblem(context: Context, self: Self, signal: AbortSignal): Promise<Problem | undefined> {
  const { settings, host, timing, api } = context;
  const token = settings.app_token;
  if (token === undefined) return undefined;
  if (token.startsWith("xoxb-")) return { reason: "app_token holds a bot token", cure: APP_TOKEN_CURE };
  // This only asks for an address. No event goes to it unless a socket is opened.
  await createWebApi(token, settings, host, timing).read("apps.connections.open", {}, anything, signal);

  // Another app's token connects without complaint, and then hears nothing.
  const tokenApp = /^xapp-\d+-(A\w+)-/.exec(token)?.[1];
  if (tokenApp === undefined || api.lacks("users:read")) return undefined;
  const botApp = (await api.read("bots.info", { bot: self.botId }, z.object({ bot }), signal)).bot.app_id;
  if (botApp === undefined || botApp === tokenApp) return undefined;
  return { reason: `app_token is for the app ${tokenApp}, but bot_token for ${botApp}`, cure: APP_TOKEN_CURE };
}
