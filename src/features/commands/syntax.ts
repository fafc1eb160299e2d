import type { UserId } from "../../envelope/ids.ts";
import { textOf } from "../../format/mentions.ts";
import type { Inline, RichText } from "../../format/tree.ts";

export const COMMANDS = {
  help: "these commands",
  links: "the rooms that this one is linked to, and their health",
  id: "this room's id",
  webhook_create: "makes a URL that posts here, and sends it to you alone",
  webhook_list: "this room's webhooks",
  webhook_revoke: "ends a webhook",
} as const;

type CommandName = keyof typeof COMMANDS;

export const takesName = (name: string): boolean => name === "webhook_create" || name === "webhook_revoke";

export interface Command {
  readonly name: CommandName;
  readonly argument: string;
  readonly addressed: boolean;
}

const LONGEST = 400;

/**
 * A command is the whole message: its word, with or without a slash, and the bot's mention before or after. Anything
 * more, as in "@bot help me with this", is conversation. Without a mention it needs its slash.
 */
export function readCommand(body: RichText, bot: UserId): Command | undefined {
  const [block] = body;
  if (body.length !== 1 || block?.type !== "paragraph") return undefined;
  const isBot = (it: Inline): boolean => it.type === "user" && !it.quoted && it.id.toLowerCase() === bot.toLowerCase();
  const written = block.content.map((inline) => (isBot(inline) ? " " : textOf(inline))).join("");
  if (written.length > LONGEST) return undefined;
  // Where an app cannot make a mention, the bot's id may be typed.
  const typed = [`@${bot}`, bot].find((id) => written.toLowerCase().startsWith(id.toLowerCase())) ?? "";
  const addressed = typed !== "" || block.content.some(isBot);
  const [, slash, word = "", argument = ""] =
    /^[\s:,]*(\/?)(\w+)(?:\s+(.*))?$/.exec(written.slice(typed.length).trim()) ?? [];
  const name = word.toLowerCase();
  if (!Object.hasOwn(COMMANDS, name) || (argument !== "" && !takesName(name)) || !(addressed || slash))
    return undefined;
  return { name: name as CommandName, argument, addressed };
}
