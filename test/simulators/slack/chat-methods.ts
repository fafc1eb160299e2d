import { type Call, hasScope, isTrue, type Methods, needScope, writableChannel } from "./access.ts";
import { checkedBlocks, isStorable } from "./blocks.ts";
import { namesOf, unicodeOf } from "./emoji.ts";
import { demand, jsonArgument } from "./errors.ts";
import { isTombstone } from "./workspace.ts";

const TEXT_LIMIT = 4000;
const EMOJI_PER_MESSAGE = 50;
const EMOJI_PER_USER = 23;

/** Who a message of the app seems to be from. Without the scope, an override is ignored in silence. */
export function voice({ workspace, app, args }: Call, overridable: boolean) {
  const username = overridable && hasScope(app, "chat:write.customize") ? args.username : undefined;
  if (!username) return { ...workspace.authorship(app), app_id: app.appId };
  demand(isStorable(username), "invalid_arguments");
  const icons = args.icon_url && { icons: { image_48: args.icon_url } };
  return { subtype: "bot_message", bot_id: app.botId, app_id: app.appId, username: username.slice(0, 80), ...icons };
}

function content({ workspace, args }: Call) {
  const blocks = checkedBlocks(args.blocks, workspace.quirks.blockCharacters);
  const text = args.text ?? "";
  demand(blocks || text, "no_text");
  demand(isStorable(text), "invalid_arguments");
  return { text, blocks };
}

function metadataOf({ workspace, args }: Call) {
  const metadata = jsonArgument(args.metadata, "invalid_metadata_format");
  if (metadata === undefined) return undefined;
  demand(
    /^\w+$/.test(metadata.event_type ?? "") && metadata.event_payload instanceof Object,
    "invalid_metadata_schema",
  );
  return workspace.quirks.keepsMetadata ? metadata : undefined;
}

function target(call: Call, scope: string, ts: string | undefined) {
  const channel = writableChannel(call, scope);
  const message = channel.messages.get(ts ?? "");
  demand(message && !isTombstone(message), "message_not_found");
  return { channel, message };
}

function react(call: Call, added: boolean) {
  const { workspace, app, args } = call;
  const { channel, message } = target(call, "reactions:write", args.timestamp);
  const name = args.name ?? "";
  const emoji = unicodeOf(name);
  demand(emoji || workspace.customEmoji.has(name), "invalid_name");
  const names = emoji ? namesOf(emoji) : [name];
  if (added && !message.reactions.get(names[0])?.has(app.id)) {
    const held = [...message.reactions.values()].filter((users) => users.has(app.id));
    demand(message.reactions.has(names[0]) || message.reactions.size < EMOJI_PER_MESSAGE, "too_many_emoji");
    demand(held.length < EMOJI_PER_USER, "too_many_reactions");
  }
  demand(workspace.react(channel, message, app.id, names, added), added ? "already_reacted" : "no_reaction");
  return {};
}

function pin(call: Call, pinned: boolean) {
  const { channel, message } = target(call, "pins:write", call.args.timestamp);
  demand(call.workspace.pin(channel, message, call.app.id, pinned), pinned ? "already_pinned" : "no_pin");
  return {};
}

export const chatMethods: Methods = {
  "chat.postMessage"(call) {
    const { workspace, args } = call;
    needScope(call, "chat:write");
    const person = workspace.users.get(args.channel ?? "");
    demand(!person || workspace.quirks.messagesTab, "messages_tab_disabled");
    const channel = person ? workspace.directChannel(person.id) : writableChannel(call, "chat:write");
    const { text, blocks } = content(call);
    const broadcast = isTrue(args.reply_broadcast);
    if (args.thread_ts !== undefined && workspace.quirks.missingThread === "error") {
      demand(channel.messages.has(args.thread_ts), "thread_not_found");
    }
    const fields = { ...voice(call, !broadcast || workspace.quirks.overrideOnBroadcast), metadata: metadataOf(call) };
    // Long text without blocks becomes several messages, and the answer names only one.
    const pieces = blocks ? [text] : text.slice(0, 40_000).match(new RegExp(`[^]{1,${TEXT_LIMIT}}`, "gu"))!;
    const posted = pieces.map((it) =>
      workspace.post(channel, { ...fields, text: it, blocks }, args.thread_ts, broadcast),
    );
    return { channel: channel.id, ts: posted.at(-1)!.ts, message: workspace.wire(posted.at(-1)!, true) };
  },

  "chat.update"(call) {
    const { workspace, app, args } = call;
    const { channel, message } = target(call, "chat:write", args.ts);
    demand(message.fields.bot_id === app.botId, "cant_update_message");
    const { text, blocks } = content(call);
    demand((workspace.quirks.updateLimitInBytes ? Buffer.byteLength(text) : text.length) <= TEXT_LIMIT, "msg_too_long");
    const override = workspace.quirks.overrideSurvivesUpdate ? {} : { username: undefined, icons: undefined };
    const metadata = metadataOf(call) ?? message.fields.metadata;
    workspace.edit(channel, message, app.botId, { text, blocks, metadata, ...override });
    return { channel: channel.id, ts: message.ts, text, message: workspace.wire(message, true) };
  },

  "chat.delete"(call) {
    const { workspace, app, args } = call;
    const { channel, message } = target(call, "chat:write", args.ts);
    demand(message.fields.bot_id === app.botId, "cant_delete_message");
    demand(!message.fields.username || workspace.quirks.overriddenCanBeDeleted, "cant_delete_message");
    workspace.remove(channel, message);
    return { channel: channel.id, ts: message.ts };
  },

  "reactions.add": (call) => react(call, true),
  "reactions.remove": (call) => react(call, false),
  "pins.add": (call) => pin(call, true),
  "pins.remove": (call) => pin(call, false),
};
