import {
  type Call,
  isTrue,
  joinedChannel,
  type Methods,
  needChannelScope,
  needScope,
  visibleChannel,
} from "./access.ts";
import { demand } from "./errors.ts";
import { type Channel, countBefore, type Message } from "./workspace.ts";

function cursorOf({ workspace, args }: Call) {
  if (!args.cursor) return undefined;
  const position = /^next:([\d.]+)$/.exec(Buffer.from(args.cursor, "base64").toString())?.[1];
  demand(position && !workspace.quirks.cursorsExpire, "invalid_cursor");
  return position;
}

function paging({ workspace }: Call, position: string | number | undefined) {
  const next = position ?? (workspace.quirks.endlessPages ? 0 : undefined);
  return {
    has_more: next !== undefined,
    response_metadata: { next_cursor: next === undefined ? "" : btoa(`next:${next}`) },
  };
}

function limitOf({ args }: Call, most: number) {
  const limit = Number(args.limit ?? 100);
  demand(Number.isInteger(limit) && limit > 0, "invalid_limit");
  return Math.min(limit, most);
}

/** One page of sorted messages, oldest first, taken from either end of the requested range. */
function page(call: Call, all: Message[], fromOldest: boolean) {
  const { quirks } = call.workspace;
  const { oldest = "0", latest = "9999999999", inclusive } = call.args;
  demand(/^\d+(\.\d{1,6})?$/.test(oldest), "invalid_ts_oldest");
  demand(/^\d+(\.\d{1,6})?$/.test(latest), "invalid_ts_latest");
  const limit = limitOf(call, quirks.slowHistory ? 15 : 999);
  const cursor = cursorOf(call);
  let from = countBefore(all, oldest, !isTrue(inclusive));
  let to = countBefore(all, latest, isTrue(inclusive));
  if (quirks.historyLagMs > 0) to = Math.min(to, countBefore(all, String((Date.now() - quirks.historyLagMs) / 1000)));
  if (cursor && fromOldest) from = Math.max(from, countBefore(all, cursor));
  if (cursor && !fromOldest) to = Math.min(to, countBefore(all, cursor, true));
  if (to - from <= limit) return { messages: all.slice(from, to), next: undefined };
  return fromOldest
    ? { messages: all.slice(from, from + limit), next: all[from + limit].ts }
    : { messages: all.slice(to - limit, to), next: all[to - limit - 1].ts };
}

function messagesAnswer(call: Call, messages: Message[], next?: string) {
  const { workspace, args } = call;
  return {
    messages: messages.map((it) => workspace.wire(it, isTrue(args.include_all_metadata))),
    ...paging(call, next),
  };
}

function readableChannel(call: Call) {
  const channel = joinedChannel(call);
  needChannelScope(call, channel, "history");
  return channel;
}

const channelObject = (channel: Channel) => ({
  id: channel.id,
  name: channel.name,
  is_channel: true,
  is_im: false,
  is_mpim: false,
  is_private: channel.isPrivate,
  is_archived: channel.archived,
});

function listChannels(call: Call, onlyJoined: boolean) {
  const { workspace, app, args } = call;
  const types = (args.types ?? "public_channel").split(",");
  if (types.includes("public_channel")) needScope(call, "channels:read");
  if (types.includes("private_channel")) needScope(call, "groups:read");
  const listed = [...workspace.channels.values()].filter(
    (it) =>
      types.includes(it.isPrivate ? "private_channel" : "public_channel") &&
      (it.members.has(app.id) || !(onlyJoined || it.isPrivate)) &&
      !(it.archived && isTrue(args.exclude_archived)),
  );
  const from = Number(cursorOf(call) ?? 0);
  const to = from + limitOf(call, 999);
  const channels = listed
    .slice(from, to)
    .map((it) => ({ ...channelObject(it), is_member: onlyJoined ? undefined : it.members.has(app.id) }));
  return { channels, ...paging(call, to < listed.length ? to : undefined) };
}

export const readMethods: Methods = {
  "auth.test": ({ workspace, app }) => ({
    url: `${workspace.url}/`,
    team: "Simulated",
    user: app.name,
    team_id: workspace.team,
    user_id: app.id,
    bot_id: app.botId,
  }),

  "conversations.history"(call) {
    const { workspace, args } = call;
    const fromOldest = workspace.quirks.firstPageFromOldest && args.oldest !== undefined && args.latest === undefined;
    const { messages, next } = page(call, readableChannel(call).timeline, fromOldest);
    return messagesAnswer(call, messages.reverse(), next);
  },

  "conversations.replies"(call) {
    const { workspace, args } = call;
    const named = readableChannel(call).messages.get(args.ts ?? "");
    demand(named, "thread_not_found");
    if (named.replies.length === 0) return messagesAnswer(call, [named]);
    const { messages, next } = page(call, named.replies, true);
    const inRange = !args.cursor && countBefore([named], args.oldest ?? "0", !isTrue(args.inclusive)) === 0;
    return messagesAnswer(call, inRange || workspace.quirks.parentOnEveryPage ? [named, ...messages] : messages, next);
  },

  "conversations.info"(call) {
    const channel = visibleChannel(call);
    needChannelScope(call, channel, "read");
    const standing = { is_member: channel.members.has(call.app.id), is_read_only: channel.readOnly };
    return { channel: { ...channelObject(channel), ...standing } };
  },

  "conversations.join"(call) {
    needScope(call, "channels:join");
    const channel = visibleChannel(call);
    demand(!channel.isPrivate, "method_not_supported_for_channel_type");
    demand(!channel.archived, "is_archived");
    channel.members.add(call.app.id);
    return { channel: { ...channelObject(channel), is_member: true } };
  },

  "conversations.list": (call) => listChannels(call, false),
  "users.conversations": (call) => listChannels(call, true),

  "users.info"(call) {
    needScope(call, "users:read");
    const user = call.workspace.users.get(call.args.user ?? "");
    demand(user, "user_not_found");
    return { user: call.workspace.userObject(user) };
  },

  "bots.info"(call) {
    needScope(call, "users:read");
    const { workspace, args } = call;
    const user = [...workspace.users.values()].find((it) => it.botId !== undefined && it.botId === args.bot);
    demand(user, "bot_not_found");
    const app = workspace.apps.find((it) => it === user);
    return { bot: { id: user.botId, name: user.name, user_id: user.id, app_id: app?.appId, icons: {} } };
  },

  "usergroups.list"(call) {
    needScope(call, "usergroups:read");
    return { usergroups: [...call.workspace.groups].map(([id, handle]) => ({ id, handle, name: handle })) };
  },
};
