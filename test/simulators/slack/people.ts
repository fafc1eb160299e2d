import { randomUUID } from "node:crypto";
import type { Draft, Seen } from "../world.ts";
import { escapeText, literalBlocks, notified, visibleText } from "./blocks.ts";
import { namesOf, unicodeOf } from "./emoji.ts";
import type { FileStore } from "./files.ts";
import { isTombstone, type Message, type Workspace } from "./workspace.ts";

export function found<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`The Slack simulator has no ${what}`);
  return value;
}

export function locate(workspace: Workspace, room: string, id: string) {
  const channel = found(workspace.channels.get(room), `channel ${room}`);
  return [channel, found(channel.messages.get(id), `message ${id}`)] as const;
}

/** The workspace as its people use it. */
export function people(workspace: Workspace, files: FileStore) {
  function content(text: string, markup?: unknown) {
    const blocks = markup ?? (text ? literalBlocks(text) : undefined);
    return { text: escapeText(text || visibleText({ blocks }, workspace.nameOf)), blocks };
  }

  function seen(message: Message): Seen {
    const { fields } = message;
    const app = workspace.apps.find((it) => it.botId === fields.bot_id);
    const sender = String(app?.id ?? fields.user ?? fields.bot_id);
    const file = files.all.get(fields.files?.[0]?.id);
    const reactions = [...message.reactions].map(([name, users]) => [unicodeOf(name) ?? `:${name}:`, [...users]]);
    return {
      id: message.ts,
      sender,
      fromBridge: app !== undefined,
      shownName: String(fields.username ?? workspace.nameOf(sender)),
      text: visibleText(fields, workspace.nameOf),
      markup: fields.blocks,
      thread: message.parent?.ts,
      broadcast: fields.subtype === "thread_broadcast" || undefined,
      edited: message.edited,
      pinned: message.pinned,
      notifies: notified(fields),
      reactions: Object.fromEntries(reactions),
      file: file && {
        name: file.name,
        mimeType: file.mimeType,
        size: file.size,
        sha256: file.sha256!,
        inline: file.mimeType.startsWith("image/"),
      },
    };
  }

  return {
    addPerson: async (name: string, { bot = false } = {}) => workspace.addUser(name, bot).id,

    /** `joined: false` leaves the bots out. */
    async createRoom(title: string, { isPrivate = false, joined = true } = {}) {
      const name = title.toLowerCase().replace(/\s+/g, "-");
      return workspace.addChannel(name, isPrivate, joined ? workspace.apps.map((app) => app.id) : []).id;
    },

    async post(room: string, person: string, draft: Draft) {
      const channel = found(workspace.channels.get(room), `channel ${room}`);
      const user = found(workspace.users.get(person), `user ${person}`);
      const thread = draft.thread ?? draft.replyTo;
      if (thread !== undefined) locate(workspace, room, thread);
      channel.members.add(person);
      const fields = {
        ...workspace.authorship(user),
        ...content(draft.text, draft.markup),
        client_msg_id: user.botId ? undefined : randomUUID(),
      };
      if (!draft.file) return workspace.post(channel, fields, thread, draft.broadcast).ts;
      return files.share(files.add(person, draft.file), channel, fields, thread, draft.broadcast).ts;
    },

    async makeAdmin(_room: string, person: string) {
      found(workspace.users.get(person), `user ${person}`).isAdmin = true;
    },

    directMessages: async (person: string) => [...(workspace.direct.get(person)?.messages.values() ?? [])].map(seen),

    async edit(room: string, person: string, id: string, text: string, markup?: unknown) {
      const [channel, message] = locate(workspace, room, id);
      if (message.fields.user !== person) throw new Error("Only its author can edit a Slack message");
      workspace.edit(channel, message, person, content(text, markup));
    },

    async remove(room: string, _person: string, id: string) {
      workspace.remove(...locate(workspace, room, id));
    },

    async react(room: string, person: string, id: string, emoji: string, added: boolean) {
      workspace.react(...locate(workspace, room, id), person, namesOf(emoji), added);
    },

    async pin(room: string, person: string, id: string, pinned: boolean) {
      workspace.pin(...locate(workspace, room, id), person, pinned);
    },

    fileBytes: (room: string, id: string) => files.all.get(locate(workspace, room, id)[1].fields.files?.[0]?.id)?.bytes,

    async messages(room: string) {
      const { messages } = found(workspace.channels.get(room), `channel ${room}`);
      return [...messages.values()].filter((it) => !isTombstone(it)).map(seen);
    },
  };
}
