import { randomUUID } from "node:crypto";
import { z } from "zod";
import type { BotRequest } from "../world.ts";
import type { Accounts } from "./accounts.ts";
import type { Chats } from "./chats.ts";
import type { Connection } from "./connection.ts";
import { Code, refuse } from "./errors.ts";
import type { FileStore } from "./files.ts";
import { admit, shown } from "./markup.ts";
import { type Chat, ChatType, type Message, ReadyState, type Role, Type } from "./model.ts";
import { atLeast, type Settings, serverTime } from "./options.ts";
import { wireChat, wireRole, wireTime } from "./wire.ts";

export interface Backend {
  readonly settings: Settings;
  readonly accounts: Accounts;
  readonly chats: Chats;
  readonly files: FileStore;
}

interface Call extends Backend {
  readonly connection: Connection;
  readonly caller: string;
}

interface Method {
  /** The first 5.5.x that has it. */
  readonly since: number;
  run(payload: unknown, call: Call): unknown;
}

const EDIT_WINDOW_MS = 48 * 3_600_000;

const id = z.string().min(1);
const count = z.int().positive();
const content = z.strictObject({ text: z.string(), parseMode: z.enum(["text", "markdown", "html"]) });

function method<Shape extends z.ZodRawShape>(
  shape: Shape,
  run: (payload: z.infer<z.ZodObject<Shape>>, call: Call) => unknown,
  since = 0,
): Method {
  const schema = z.strictObject(shape);
  return { since, run: (payload, call) => run(schema.parse(payload), call) };
}

const moderates = (role: Role | undefined): boolean => role === "owner" || role === "admin";

function joinedChat(chatId: string, { chats, caller }: Call): Chat {
  const chat = chats.byId.get(chatId) ?? refuse(Code.chatNotFound);
  return chat.members.has(caller) ? chat : refuse(Code.accessDenied);
}

function writableChat(chatId: string, call: Call): Chat {
  const chat = joinedChat(chatId, call);
  if (chat.type === ChatType.channel && chat.members.get(call.caller) === "user") refuse(Code.notEnoughRights);
  return chat;
}

const isReadable = ({ state }: Message, { quirks }: Settings): boolean =>
  state === "visible" || (state === "deleted" && quirks.keepsTombstones);

function readableMessage(messageId: string, { chats, caller, settings }: Call): Message {
  const message = chats.messages.get(messageId);
  return message?.chat.members.has(caller) && isReadable(message, settings) ? message : refuse(Code.messageNotFound);
}

function standingMessage(messageId: string, call: Call): Message {
  const message = readableMessage(messageId, call);
  return message.state === "visible" ? message : refuse(Code.messageNotFound);
}

function parentIn(chat: Chat, replyMessageId: string | null | undefined, call: Call): string | undefined {
  if (!replyMessageId) return undefined;
  const parent = call.chats.messages.get(replyMessageId);
  if (parent?.chat === chat && parent.state === "visible") return parent.id;
  return call.settings.quirks.replyToMissing === "refuse" ? refuse(Code.messageNotFound) : undefined;
}

const receipt = ({ chat, id: messageId, at }: Message, { settings }: Call): object => ({
  chatId: chat.id,
  messageId,
  timestamp: wireTime(at, settings),
});

function historyPage(chat: Chat, size: number, fromMessageId: string | undefined, call: Call): Message[] {
  const { quirks } = call.settings;
  let index = chat.messages.length - 1;
  if (fromMessageId !== undefined) {
    const anchor = call.chats.messages.get(fromMessageId);
    if (anchor?.chat !== chat) return refuse(Code.messageNotFound);
    if (!isReadable(anchor, call.settings) && quirks.deletedAnchor !== "works") {
      return quirks.deletedAnchor === "empty" ? [] : refuse(Code.messageNotFound);
    }
    index = quirks.anchorInclusive ? anchor.index : anchor.index - 1;
  }
  const page: Message[] = [];
  for (; index >= 0 && page.length < Math.min(size, quirks.largestHistoryPage); index--) {
    if (isReadable(chat.messages[index]!, call.settings)) page.push(chat.messages[index]!);
  }
  return quirks.historyPageSorted ? page : page.sort((a, b) => a.id.localeCompare(b.id));
}

export const METHODS: Record<string, Method> = {
  sendMessage: method({ chatId: id, content, replyMessageId: id.nullish() }, (request, call) => {
    const chat = writableChat(request.chatId, call);
    const replyTo = parentIn(chat, request.replyMessageId, call);
    const draft = { type: Type.text, content: admit(request.content, call.settings.quirks), replyTo };
    return receipt(call.chats.append(chat, call.caller, draft), call);
  }),

  editMessage: method({ messageId: id, content }, ({ messageId, content }, call) => {
    const { settings, chats, caller } = call;
    const message = standingMessage(messageId, call);
    const isTooOld = settings.quirks.refusesOldEdits && serverTime(settings) - message.at > EDIT_WINDOW_MS;
    if (message.author !== caller || isTooOld) refuse(Code.notEnoughRights);
    if (message.type !== Type.text) refuse(Code.wrongPayload);
    return { messageId, timestamp: chats.edit(message, admit(content, settings.quirks)) };
  }),

  removeMessage: method({ messageId: id, forAll: z.boolean() }, ({ messageId, forAll }, call) => {
    const message = standingMessage(messageId, call);
    if (!forAll) return {};
    if (message.author !== call.caller && !moderates(message.chat.members.get(call.caller))) {
      refuse(Code.notEnoughRights);
    }
    call.chats.remove(message, call.caller);
    return {};
  }),

  getMessageById: method({ messageId: id }, ({ messageId }, call) =>
    call.chats.envelope(readableMessage(messageId, call), "fetched"),
  ),

  getChatHistory: method({ chatId: id, count, fromMessageId: id.optional() }, (request, call) => {
    if (call.settings.quirks.endlessHistory && request.fromMessageId !== undefined) {
      const entry = { messageId: randomUUID(), timestamp: serverTime(call.settings), author: { id: call.caller } };
      return { chatId: request.chatId, count: 1, messages: [{ ...entry, type: 22, content: {} }] };
    }
    const page = historyPage(joinedChat(request.chatId, call), request.count, request.fromMessageId, call);
    const messages = page.map((message) => call.chats.envelope(message, "history"));
    return { chatId: request.chatId, count: page.length, ...(page.length > 0 && { messages }) };
  }),

  getChats: method({ count, page: count }, ({ count, page }, { chats, caller, settings }) => {
    const joined = [...chats.byId.values()].filter((chat) => chat.members.has(caller));
    const listed = joined.slice((page - 1) * count, page * count).map((chat) => wireChat(chat, settings));
    return settings.quirks.otherSpellings ? { chats: listed } : listed;
  }),

  createP2PChat: method({ userId: id }, ({ userId }, { chats, caller }) => ({
    chatId: chats.users.has(userId) ? chats.personal(caller, userId).id : refuse(Code.accessDenied),
  })),

  getChatByID: method({ chatId: id }, ({ chatId }, call) => {
    const foreign = call.settings.quirks.describesForeignChats ? call.chats.byId.get(chatId) : undefined;
    return wireChat(foreign ?? joinedChat(chatId, call), call.settings);
  }),

  getChatParticipant: method(
    { chatId: id, userId: id },
    ({ chatId, userId }, { chats, settings }) => {
      const chat = chats.byId.get(chatId) ?? refuse(Code.chatNotFound);
      return { userId, role: wireRole(chat.members.get(userId) ?? refuse(Code.notParticipant), settings), type: 1 };
    },
    3,
  ),

  getChatParticipants: method({ chatId: id, pageSize: count, pageNumber: z.int() }, (request, call) => {
    const start = (request.pageNumber - call.settings.quirks.firstParticipantPage) * request.pageSize;
    if (start < 0) refuse(Code.wrongPayload);
    const page = [...joinedChat(request.chatId, call).members].slice(start, start + request.pageSize);
    return { participants: page.map(([userId, role]) => ({ userId, role: wireRole(role, call.settings), type: 1 })) };
  }),

  getUserDisplayName: method({ userId: id }, ({ userId }, { chats, settings: { quirks } }) => {
    const name = chats.users.get(quirks.decoratesIds ? userId.toLowerCase() : userId);
    return { displayName: name ?? (quirks.namesStrangers ? userId : refuse(Code.accessDenied)) };
  }),

  sendChatActivity: method(
    {
      chatId: id,
      activityType: z.enum(["typing", "choosing_sticker", "recording_audio", "recording_video", "uploading_file"]),
    },
    (request, call) => {
      writableChat(request.chatId, call);
      return { ...request, retryAfter: call.settings.quirks.activityWaitUnit === "s" ? 4 : 4000 };
    },
    6,
  ),

  getFileUploadLimits: method({}, (_, { settings: it }) => ({ maxSize: it.maxFileSize, extensions: it.extensions }), 3),

  uploadFile: method({ fileSize: z.int().nonnegative(), fileName: id.optional() }, (request, call) => ({
    uploadTaskId: call.files.openTask(request.fileName, request.fileSize, call.connection),
  })),

  sendFile: method(
    {
      chatId: id,
      replyMessageId: id.optional(),
      content: z.strictObject({ temporalFileId: id, caption: content.optional() }),
    },
    ({ chatId, replyMessageId, content: { temporalFileId, caption } }, call) => {
      const { chats, caller, settings } = call;
      const chat = writableChat(chatId, call);
      const replyTo = parentIn(chat, replyMessageId, call);
      if (caption && !atLeast(settings, 2)) refuse(Code.wrongPayload);
      const text = caption && admit(caption, settings.quirks);
      const file = call.files.spend(temporalFileId, call.connection);
      if (file.mimeType.startsWith("sticker/") && chat.members.get(caller) === "user") refuse(Code.notEnoughRights);
      const captionMessageId = text && chats.append(chat, caller, { type: Type.text, content: text }).id;
      const sent = receipt(chats.appendFile(chat, caller, file, replyTo), call);
      return { ...sent, fileId: file.id, ...(atLeast(settings, 6) && { captionMessageId }) };
    },
  ),

  getFileInfo: method({ fileId: id }, ({ fileId }, { chats, files, settings }) => {
    const { name, size, mimeType, readyState } = chats.files.get(fileId) ?? refuse(Code.fileNotFound);
    const downloadUrl = readyState === ReadyState.ready ? files.downloadUrl(fileId) : null;
    const key = atLeast(settings, 4) ? "fileId" : "infoHash";
    return {
      [key]: fileId,
      name,
      size: settings.quirks.statesFileSize ?? size,
      mimeType,
      readyState,
      downloadUrl,
      previews: null,
    };
  }),

  subscribeFileProgress: method({ fileId: id }, ({ fileId }, { chats, files, connection }) => {
    files.subscribe(chats.files.get(fileId) ?? refuse(Code.fileNotFound), connection);
    return { result: true };
  }),

  unsubscribeFileProgress: method({ fileId: id }, ({ fileId }, { files, connection }) => ({
    result: files.unsubscribe(fileId, connection),
  })),
};

const OPERATIONS: Record<string, BotRequest["operation"]> = {
  sendMessage: "send",
  sendFile: "send",
  editMessage: "edit",
  removeMessage: "delete",
  uploadFile: "upload",
  getChatHistory: "history",
  getMessageById: "history",
};

export function describeRequest(name: string, payload: Record<string, unknown>, { chats }: Backend): BotRequest {
  const room = (payload.chatId as string | undefined) ?? chats.messages.get(payload.messageId as string)?.chat.id;
  const written = content.safeParse(payload.content).data;
  const file = payload.fileName as string | undefined;
  return { operation: OPERATIONS[name] ?? "other", method: name, room, text: written && shown(written).text, file };
}
