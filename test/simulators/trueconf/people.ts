import type { Draft, Seen } from "../world.ts";
import { storedFile } from "./files.ts";
import { escapeHtml, shown, type TextContent, typed } from "./markup.ts";
import type { Backend } from "./methods.ts";
import { type Chat, ChatType, type Message, type NewMessage, ReadyState, type Role, Type } from "./model.ts";

export interface TrueconfDraft extends Draft {
  /** How `markup` is to be read. Default: `html`. */
  parseMode?: TextContent["parseMode"];
  /** The file is announced, but not there until `setFileState`. */
  uploading?: boolean;
}

/** What people can do on the server. They are not refused anything, but a wrong id is a fault of the test. */
export function peopleActions({ chats, accounts, files, settings }: Backend) {
  const owner = chats.addUser("admin", "Administrator");

  function chatOf(room: string, joining?: string): Chat {
    const chat = chats.byId.get(room);
    if (!chat) throw new Error(`No such TrueConf chat: ${room}`);
    if (joining && !chat.members.has(joining)) chat.members.set(joining, "user");
    return chat;
  }

  function messageOf(room: string, id: string): Message {
    const message = chats.messages.get(id);
    if (message?.chat.id !== room || message.state !== "visible") throw new Error(`No such TrueConf message: ${id}`);
    return message;
  }

  function seen(message: Message): Seen {
    const { id, author: sender, replyTo, edited, file } = message;
    const content = message.type === Type.text ? (message.content as TextContent) : undefined;
    return {
      id,
      sender,
      fromBridge: accounts.bots.some((bot) => bot.id === sender),
      shownName: chats.users.get(sender) ?? sender,
      ...(content ? { ...shown(content), markup: content.text } : { text: "", notifies: [] }),
      ...(replyTo && { replyTo }),
      edited,
      pinned: false,
      reactions: {},
      ...(file && {
        file: {
          name: file.name,
          mimeType: file.mimeType,
          size: file.size,
          sha256: file.sha256,
          inline: file.hasPreview,
        },
      }),
    };
  }

  const contentOf = ({ text, markup, parseMode = "html" }: TrueconfDraft): TextContent =>
    markup === undefined ? typed(text, settings.quirks) : { text: String(markup), parseMode };

  const append = (room: string, person: string, draft: NewMessage): string =>
    chats.append(chatOf(room, person), person, draft).id;

  return {
    async addPerson(name: string, _options?: { bot?: boolean }): Promise<string> {
      return chats.addUser(name.toLowerCase().match(/[a-z0-9]+/)?.[0] ?? "user", name);
    },

    /** In a channel the bots start as readers. */
    async createRoom(title: string, { channel = false } = {}): Promise<string> {
      const bots = accounts.bots.map((bot): [string, Role] => [bot.id, "user"]);
      return chats.create(title, channel ? ChatType.channel : ChatType.group, [[owner, "owner"], ...bots]).id;
    },

    async post(room: string, person: string, draft: TrueconfDraft): Promise<string> {
      const { file, replyTo = draft.thread } = draft;
      const content = contentOf(draft);
      if (!file) return append(room, person, { type: Type.text, content, replyTo });
      if (content.text !== "") append(room, person, { type: Type.text, content, replyTo });
      const state = draft.uploading ? ReadyState.uploading : ReadyState.ready;
      const stored = storedFile(file.name, file.mimeType, file.bytes, state);
      return chats.appendFile(chatOf(room, person), person, stored, replyTo).id;
    },

    async edit(room: string, person: string, id: string, text: string, markup?: unknown): Promise<void> {
      const message = messageOf(room, id);
      if (message.author !== person || message.type !== Type.text) throw new Error("Only one's own text can be edited");
      chats.edit(message, contentOf({ text, markup }));
    },

    remove: async (room: string, person: string, id: string) => chats.remove(messageOf(room, id), person),

    async messages(room: string): Promise<Seen[]> {
      return chatOf(room)
        .messages.filter(({ state, type }) => state === "visible" && type >= Type.text)
        .map(seen);
    },

    makeAdmin: async (room: string, person: string) => chats.setRole(chatOf(room), person, "admin", owner),

    /** The id of the person's chat with the first bot. */
    personalChat: (person: string): string => chats.personal(accounts.bots[0]!.id, person).id,

    directMessages: async (person: string) => chats.personal(accounts.bots[0]!.id, person).messages.map(seen),

    /** The original may be in any chat. */
    forward: (room: string, person: string, original: string): string =>
      append(room, person, { type: Type.forward, content: {}, forwarded: chats.messages.get(original) }),

    postLocation: (room: string, person: string, place: { latitude: number; longitude: number; title: string }) =>
      append(room, person, { type: Type.location, content: place }),

    postVoice(room: string, person: string, bytes: Buffer, duration: number): string {
      const file = storedFile("", "voice/m4a", bytes, ReadyState.ready);
      const content = { size: file.size, mimeType: file.mimeType, duration };
      return append(room, person, { type: Type.voice, content, file });
    },

    /** Its `url` and `secret` hold the word PRIVATE. */
    postSurvey(room: string, person: string, title: string): string {
      const address = `https://${settings.domain}/webtools/survey?id=7`;
      const content = {
        url: `${address}&user=${person}&k=PRIVATE`,
        appVersion: 1,
        path: "7",
        title,
        description: "{{Survey}}",
        buttonText: "{{Go to survey}}",
        secret: "PRIVATE",
        alt: `📊 <a href='${address}&error=autologin_not_supported'>${escapeHtml(title)}</a>`,
      };
      return append(room, person, { type: Type.survey, content });
    },

    /** Any type with any content, as a later server might have. */
    postEnvelope: (room: string, person: string, type: number, content: Record<string, unknown>): string =>
      append(room, person, { type, content }),

    setFileState: (room: string, id: string, state: keyof typeof ReadyState): void =>
      files.setState(messageOf(room, id).file!, ReadyState[state]),

    /** Undefined for a very large upload. */
    fileBytes: (room: string, id: string): Buffer | undefined => messageOf(room, id).file?.bytes,

    /** Changes a message's time, and not its place in the chat. */
    backdate(room: string, id: string, at: number): void {
      messageOf(room, id).at = at;
    },

    renamePerson: (person: string, name: string): void => void chats.users.set(person, name),
    addMember: (room: string, user: string, role: Role = "user") => chats.addMember(chatOf(room), user, role, owner),
    removeMember: (room: string, user: string) => chats.removeMember(chatOf(room), user, owner),
    setRole: (room: string, user: string, role: Role) => chats.setRole(chatOf(room), user, role, owner),
    renameRoom: (room: string, person: string, title: string) => chats.rename(chatOf(room, person), title, person),
    clearHistory: (room: string) => chats.clear(chatOf(room), owner),
    removeRoom: (room: string) => chats.destroy(chatOf(room)),
  };
}
