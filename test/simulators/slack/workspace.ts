import { randomBytes } from "node:crypto";
import type { Quirks } from "./quirks.ts";

export interface User {
  id: string;
  name: string;
  /** Set for an app's bot user. */
  botId?: string;
  isAdmin?: boolean;
}

/** An installed app. `scopes` and `events` are undefined when it has them all. */
export interface App extends User {
  botId: string;
  appId: string;
  botToken: string;
  appToken: string;
  signingSecret: string;
  revoked: boolean;
  scopes?: Set<string>;
  events?: Set<string>;
}

export interface Message {
  ts: string;
  /** Its fields on the wire, except those that follow from the other members. */
  fields: Record<string, unknown>;
  parent?: Message;
  replies: Message[];
  /** Emoji name to users. */
  reactions: Map<string, Set<string>>;
  pinned: boolean;
  edited: boolean;
}

export interface Channel {
  id: string;
  name: string;
  isPrivate: boolean;
  archived: boolean;
  readOnly: boolean;
  members: Set<string>;
  messages: Map<string, Message>;
  /** What history lists, oldest first: messages outside threads, and broadcast replies. */
  timeline: Message[];
}

let workspaces = 0;

/** Everything that a workspace holds, and the events that changes to it cause. */
export class Workspace {
  readonly #number = ++workspaces;
  readonly team = `T0SIM${this.#number}`;
  readonly users = new Map<string, User>();
  readonly apps: App[] = [];
  readonly channels = new Map<string, Channel>();
  /** By person. */
  readonly direct = new Map<string, Channel>();
  /** Id to handle. */
  readonly groups = new Map<string, string>();
  readonly customEmoji = new Set<string>();
  readonly watchers = new Set<(room: string) => void>();
  readonly quirks: Quirks;
  /** The base of its URLs, known once it listens. */
  url = "";
  deliver: (app: App, event: object) => void = () => {};
  readonly #timers = new Set<NodeJS.Timeout>();
  #closed = false;
  #serial = 0;
  #micros = 0;
  /** How far its clock is ahead of the real one. */
  clockSkewMs = 0;

  constructor(quirks: Quirks) {
    this.quirks = quirks;
  }

  newId(prefix: string) {
    return `${prefix}0${this.#number}S${String(++this.#serial).padStart(6, "0")}`;
  }

  newTs() {
    this.#micros = Math.max(this.#micros + 1, Date.now() * 1000);
    return String(this.#micros + this.clockSkewMs * 1000).replace(/\d{6}$/, ".$&");
  }

  /** A timer that ends with the workspace. Returns the way to cancel it. */
  later(ms: number, act: () => void) {
    if (this.#closed) return () => {};
    const cancel = () => {
      clearTimeout(timer);
      this.#timers.delete(timer);
    };
    const timer = setTimeout(() => {
      cancel();
      act();
    }, ms);
    this.#timers.add(timer);
    return cancel;
  }

  close() {
    this.#closed = true;
    for (const timer of this.#timers) clearTimeout(timer);
  }

  addUser(name: string, bot = false): User {
    const user = { id: this.newId("U"), name, botId: bot ? this.newId("B") : undefined };
    this.users.set(user.id, user);
    return user;
  }

  installApp(scopes?: readonly string[], events?: readonly string[]): App {
    const secret = () => randomBytes(16).toString("hex");
    const appId = this.newId("A");
    const app = Object.assign(this.addUser("chatspan", true), {
      appId,
      botToken: `xoxb-${secret()}`,
      appToken: `xapp-1-${appId}-${secret()}`,
      signingSecret: secret(),
      revoked: false,
      scopes: scopes && new Set(scopes),
      events: events && new Set(events),
    }) as App;
    this.apps.push(app);
    for (const channel of this.channels.values()) channel.members.add(app.id);
    return app;
  }

  addChannel(name: string, isPrivate: boolean, members: string[]): Channel {
    const channel = {
      id: this.newId("C"),
      name,
      isPrivate,
      archived: false,
      readOnly: false,
      members: new Set(members),
      messages: new Map(),
      timeline: [],
    };
    this.channels.set(channel.id, channel);
    return channel;
  }

  /** An app's conversation with a person. No list shows it, and the app gets no events from it. */
  directChannel(user: string): Channel {
    const known = this.direct.get(user);
    if (known) return known;
    const channel = this.addChannel(user, true, [user]);
    this.direct.set(user, channel);
    return channel;
  }

  nameOf = (id: string) => this.users.get(id)?.name ?? this.channels.get(id)?.name ?? this.groups.get(id) ?? id;

  userObject({ id, name, botId, isAdmin = false }: User) {
    const profile = { display_name: "", real_name: name, image_192: `${this.url}/avatars/${id}.png` };
    const standing = { deleted: false, is_bot: botId !== undefined, is_admin: isAdmin };
    return { id, team_id: this.team, name: id.toLowerCase(), ...standing, profile };
  }

  /** The fields that say who wrote a message. */
  authorship({ id, name, botId }: User) {
    const app = botId && { bot_id: botId, bot_profile: { id: botId, name, icons: {} } };
    return { user: id, team: this.team, ...app };
  }

  /** Sends an event to an app that has subscribed to it. */
  tell(app: App, event, subscription = event.type) {
    if (app.revoked || (app.events && !app.events.has(subscription))) return;
    this.deliver(app, { event_ts: this.newTs(), ...event });
  }

  /** Sends an event to the apps in a channel. */
  announce(channel: Channel, event, subscription = event.type) {
    for (const app of this.apps) if (channel.members.has(app.id)) this.tell(app, event, subscription);
    for (const watcher of this.watchers) watcher(channel.id);
  }

  #announceMessage(channel: Channel, fields) {
    const place = { channel: channel.id, channel_type: channel.isPrivate ? "group" : "channel" };
    const ts = fields.ts ?? this.newTs();
    const subscription = channel.isPrivate ? "message.groups" : "message.channels";
    this.announce(channel, { type: "message", ...fields, ...place, ts, event_ts: ts }, subscription);
  }

  wire(message: Message, withPayload = this.quirks.metadataInEvents) {
    const { ts, fields, parent, replies, reactions } = message;
    const metadata = fields.metadata as { event_type: string } | undefined;
    return {
      type: "message",
      ts,
      ...fields,
      ...(metadata && !withPayload && { metadata: { event_type: metadata.event_type } }),
      ...(parent && { thread_ts: parent.ts, parent_user_id: parent.fields.user }),
      ...(replies.length > 0 && { thread_ts: ts, reply_count: replies.length, latest_reply: replies.at(-1)!.ts }),
      ...(reactions.size > 0 && {
        reactions: [...reactions].map(([name, users]) => ({ name, count: users.size, users: [...users] })),
      }),
    };
  }

  #withBlockIds(fields) {
    const identify = (block) => ({
      ...block,
      block_id: (this.quirks.keepsBlockIds && block.block_id) || this.newId("b"),
    });
    return Array.isArray(fields.blocks) ? { ...fields, blocks: fields.blocks.map(identify) } : fields;
  }

  /** Threads have one level: a reply to a reply joins its thread. */
  post(channel: Channel, fields, threadTs?: string, broadcast = false): Message {
    const named = threadTs === undefined ? undefined : channel.messages.get(threadTs);
    const parent = named?.parent ?? named;
    const message = {
      ts: this.newTs(),
      fields: this.#withBlockIds(parent && broadcast ? { ...fields, subtype: "thread_broadcast" } : fields),
      parent,
      replies: [],
      reactions: new Map(),
      pinned: false,
      edited: false,
    };
    channel.messages.set(message.ts, message);
    parent?.replies.push(message);
    if (!parent || (broadcast && this.quirks.broadcastsInHistory)) channel.timeline.push(message);
    this.#announceMessage(channel, this.wire(message));
    if (parent && this.quirks.repliesChangeParent) this.change(channel, parent, parent.fields);
    return message;
  }

  /** Replaces a message's fields, as an edit, an unfurl or a new reply count does. */
  change(channel: Channel, message: Message, fields, previous: unknown = this.wire(message)) {
    message.fields = this.#withBlockIds(fields);
    const change = { subtype: "message_changed", hidden: true, previous_message: previous };
    this.#announceMessage(channel, { ...change, message: this.wire(message) });
  }

  edit(channel: Channel, message: Message, editor: string, changes) {
    message.edited = true;
    const edited = { user: editor, ts: this.newTs().replace(/\d{6}$/, "000000") };
    this.change(channel, message, { ...message.fields, ...changes, edited });
  }

  remove(channel: Channel, message: Message) {
    if (message.replies.length > 0) {
      message.reactions.clear();
      const tombstone = { subtype: "tombstone", user: "USLACKBOT", text: "This message was deleted.", hidden: true };
      this.change(channel, message, tombstone);
      return;
    }
    const { parent } = message;
    channel.messages.delete(message.ts);
    for (const list of [channel.timeline, parent?.replies ?? []]) {
      const index = countBefore(list, message.ts);
      if (list[index] === message) list.splice(index, 1);
    }
    const deletion = { subtype: "message_deleted", hidden: true, deleted_ts: message.ts };
    this.#announceMessage(channel, { ...deletion, previous_message: this.wire(message) });
    if (!parent) return;
    const emptied = isTombstone(parent) && parent.replies.length === 0;
    this.change(channel, parent, parent.fields, emptied ? [] : undefined);
    if (emptied) this.remove(channel, parent);
  }

  /** Returns whether anything changed. `names` are one emoji's aliases. */
  react(channel: Channel, message: Message, user: string, names: string[], added: boolean) {
    const users = message.reactions.get(names[0]) ?? new Set();
    if (users.has(user) === added) return false;
    if (added) message.reactions.set(names[0], users.add(user));
    else if (users.delete(user) && users.size === 0) message.reactions.delete(names[0]);
    this.announce(channel, {
      type: added ? "reaction_added" : "reaction_removed",
      user,
      reaction: this.quirks.reportsEmojiAlias ? names.at(-1) : names[0],
      item: { type: "message", channel: channel.id, ts: message.ts },
      item_user: message.fields.user,
    });
    return true;
  }

  /** Returns whether anything changed. */
  pin(channel: Channel, message: Message, user: string, pinned: boolean) {
    if (message.pinned === pinned) return false;
    message.pinned = pinned;
    const item = { type: "message", channel: channel.id, message: this.wire(message) };
    this.announce(channel, { type: pinned ? "pin_added" : "pin_removed", user, channel_id: channel.id, item });
    return true;
  }
}

export const isTombstone = (message: Message) => message.fields.subtype === "tombstone";

/** How many of the sorted messages are older than `ts`, or also at it. */
export function countBefore(messages: Message[], ts: string, orAt = false) {
  const bound = Number(ts);
  let [low, high] = [0, messages.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    const time = Number(messages[middle].ts);
    if (time < bound || (orAt && time === bound)) low = middle + 1;
    else high = middle;
  }
  return low;
}
