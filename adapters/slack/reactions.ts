import type { Reactions } from "../../src/envelope/adapter.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { MessageId } from "../../src/envelope/ids.ts";
import type { Action } from "../../src/envelope/outgoing.ts";
import type { WebApi } from "./api.ts";
import { emojiByName, nameOfEmoji } from "./dialect/emoji.ts";
import { ignoring } from "./errors.ts";
import { anything } from "./schemas.ts";

/** Unicode, or `:name:` for one of the workspace's own. */
export const emojiOf = (name: string): string => emojiByName(name) ?? `:${name.split("::")[0]}:`;

const nameOf = (emoji: string): string | undefined => nameOfEmoji(emoji) ?? /^:([\p{L}\p{N}_+'-]+):$/u.exec(emoji)?.[1];

export function slackReactions(api: WebApi): Reactions {
  return {
    async add(timestamp, emoji, { room: channel, signal }) {
      const name = nameOf(emoji);
      if (name === undefined) throw new Failure("refused", "Slack has no such emoji");
      return api
        .write("reactions.add", { channel, timestamp, name }, anything, signal)
        .then(() => undefined, ignoring("already_reacted"));
    },

    async remove(timestamp, emoji, _id, { room: channel, signal }) {
      const name = nameOf(emoji);
      if (name === undefined) return;
      await api
        .write("reactions.remove", { channel, timestamp, name }, anything, signal)
        .catch(ignoring("no_reaction", "invalid_name", "message_not_found"));
    },
  };
}

export async function pin(api: WebApi, timestamp: MessageId, pinned: boolean, action: Action): Promise<void> {
  await api
    .write(pinned ? "pins.add" : "pins.remove", { channel: action.room, timestamp }, anything, action.signal)
    .catch(pinned ? ignoring("already_pinned") : ignoring("no_pin", "not_pinned", "message_not_found"));
}
