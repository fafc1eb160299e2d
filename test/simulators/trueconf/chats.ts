import { randomBytes, randomUUID } from "node:crypto";
import type { TextContent } from "./markup.ts";
import {
  type Chat,
  ChatType,
  type Message,
  type NewMessage,
  type Notice,
  type Role,
  type StoredFile,
  Type,
} from "./model.ts";
import { atLeast, type Settings, serverTime } from "./options.ts";
import { wireAuthor, wireChat, wireEnvelope, wireTime } from "./wire.ts";

/** The server's users, chats and messages. It checks no rights: every change is made, and announced. */
export class Chats {
  /** Display names by user id. */
  readonly users = new Map<string, string>();
  readonly byId = new Map<string, Chat>();
  readonly messages = new Map<string, Message>();
  readonly files = new Map<string, StoredFile>();
  announce: (notice: Notice) => void = () => {};
  readonly #settings: Settings;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  stepClock(ms: number): void {
    this.#settings.clockSkewMs += ms;
    for (const chat of this.byId.values()) chat.changedAt += ms;
  }

  addUser(login: string, name: string): string {
    let id = `${login}@${this.#settings.domain}`;
    if (this.users.has(id)) id = `${login}.${this.users.size}@${this.#settings.domain}`;
    this.users.set(id, name);
    return id;
  }

  create(title: string, type: number, members: Iterable<[string, Role]>): Chat {
    const id = randomBytes(20).toString("hex");
    const chat = { id, type, title, members: new Map(members), messages: [], changedAt: 0 };
    this.byId.set(id, chat);
    return chat;
  }

  /** Two users have only one. */
  personal(one: string, other: string): Chat {
    const isTheirs = ({ type, members }: Chat) => type === ChatType.personal && members.has(one) && members.has(other);
    const members = [one, other].map((user): [string, Role] => [user, "user"]);
    return [...this.byId.values()].find(isTheirs) ?? this.create(other, ChatType.personal, members);
  }

  append(chat: Chat, author: string, draft: NewMessage): Message {
    const index = chat.messages.length;
    const at = this.#tick(chat);
    const message: Message = { ...draft, id: randomUUID(), chat, index, author, at, edited: false, state: "visible" };
    chat.messages.push(message);
    this.messages.set(message.id, message);
    if (message.file) this.files.set(message.file.id, message.file);
    this.announce({ method: "sendMessage", chat, message, actor: author });
    return message;
  }

  appendFile(chat: Chat, author: string, file: StoredFile, replyTo?: string): Message {
    const { name, size, mimeType } = file;
    return this.append(chat, author, { type: Type.file, content: { name, size, mimeType }, file, replyTo });
  }

  edit(message: Message, content: TextContent): number | string {
    const { chat, id: messageId, author: actor } = message;
    Object.assign(message, { content, edited: true });
    const { quirks } = this.#settings;
    const timestamp = wireTime(quirks.editTime === "edit" ? this.#tick(chat) : message.at, this.#settings);
    const chatId = quirks.editNamesChat ? chat.id : undefined;
    this.announce({ method: "editMessage", chat, actor, payload: { chatId, messageId, timestamp, content } });
    return timestamp;
  }

  remove(message: Message, actor: string): void {
    const { chat, id: messageId } = message;
    message.state = "deleted";
    const payload = { chatId: chat.id, messageId, removedBy: wireAuthor(actor, this.#settings) };
    this.announce({ method: "removeMessage", chat, actor, payload });
  }

  addMember(chat: Chat, userId: string, role: Role, actor: string): void {
    chat.members.set(userId, role);
    if (this.#settings.quirks.announcesChatBy === "createGroupChat") {
      this.announce({
        method: "createGroupChat",
        chat: onlyFor(chat, userId),
        payload: wireChat(chat, this.#settings),
      });
    } else {
      this.#tell(chat, "addChatParticipant", { userId, addedBy: wireAuthor(actor, this.#settings), userRole: role });
    }
    this.append(chat, actor, { type: Type.joined, content: { userId, role } });
  }

  removeMember(chat: Chat, userId: string, actor: string): void {
    const by = wireAuthor(actor, this.#settings);
    if (this.#settings.quirks.otherSpellings) this.#tell(chat, "removedChatParticipant", { userId, addedBy: by });
    else this.#tell(chat, "removeChatParticipant", { userId, removedBy: by });
    chat.members.delete(userId);
    this.append(chat, actor, { type: Type.left, content: { userId } });
  }

  setRole(chat: Chat, userId: string, role: Role, actor: string): void {
    chat.members.set(userId, role);
    if (atLeast(this.#settings, 2)) this.#tell(chat, "changeParticipantRole", { userId, role });
    this.append(chat, actor, { type: Type.role, content: { userId, role } });
  }

  rename(chat: Chat, title: string, actor: string): void {
    chat.title = title;
    if (atLeast(this.#settings, 3)) this.#tell(chat, "editChatTitle", { title });
    this.append(chat, actor, { type: Type.title, content: { title } });
  }

  clear(chat: Chat, actor: string): void {
    for (const message of chat.messages) message.state = "purged";
    this.#tell(chat, "clearHistory", { forAll: true });
    this.append(chat, actor, { type: Type.cleared, content: { forAll: true } });
  }

  destroy(chat: Chat): void {
    this.#tell(chat, "removeChat", {});
    chat.members.clear();
    this.byId.delete(chat.id);
  }

  envelope(message: Message, place: "live" | "fetched" | "history"): object {
    const parent = this.messages.get(message.replyTo ?? "");
    return wireEnvelope(message, this.#settings, place, parent?.state === "visible" ? parent : undefined);
  }

  /** These notifications give their time as a string of seconds. */
  #tell(chat: Chat, method: string, fields: object): void {
    const timestamp = String(Math.floor(this.#tick(chat) / 1000));
    this.announce({ method, chat, payload: { chatId: chat.id, ...fields, timestamp } });
  }

  /** Strictly increasing within a chat, so a burst of over 1,000 a second runs ahead of the clock for a while. */
  #tick(chat: Chat): number {
    chat.changedAt = Math.max(serverTime(this.#settings), chat.changedAt + 1);
    return chat.changedAt;
  }
}

const onlyFor = (chat: Chat, member: string): Chat => ({ ...chat, members: new Map([[member, "user"]]) });
