import { type Chat, type Message, ROLES, type Role, Type } from "./model.ts";
import { atLeast, type Settings } from "./options.ts";

/** How the server spells its objects, by version and quirks. */

export function wireTime(at: number, { quirks }: Settings): number | string {
  if (quirks.timestamps === "seconds") return Math.floor(at / 1000);
  return quirks.timestamps === "strings" ? String(at) : at;
}

export const wireAuthor = (id: string, { quirks }: Settings): object => ({
  id: quirks.decoratesIds ? `${id.toUpperCase()}/1f2e3d4c` : id,
  type: 1,
});

export const wireRole = (role: Role, { quirks }: Settings): string | number =>
  quirks.otherSpellings ? ROLES.indexOf(role) : role;

/** Positions are in ASCII order, which is not a locale's. */
const POSITIONS = ["0", "B", "a"];

function wireBox({ index }: Message, { quirks }: Settings): object {
  if (!quirks.boxesCollide) return { id: index + 1, position: "0" };
  return { id: 2 * Math.floor(index / POSITIONS.length) + 1, position: POSITIONS[index % POSITIONS.length] };
}

function wireContent(message: Message, settings: Settings): object {
  const { content, forwarded, file } = message;
  if (message.state !== "visible") return { text: "", parseMode: "text" };
  if (forwarded) return wireOriginal(forwarded, settings);
  if (!settings.quirks.otherSpellings) return file ? { ...content, fileId: file.id } : content;
  if (message.type !== Type.location) return file ? { ...content, id: file.id } : content;
  const { title, ...place } = content as Record<string, unknown>;
  return { ...place, description: title };
}

/** A forward of a forward is flattened: it keeps the type of a forward, around the first message's content. */
function wireOriginal(original: Message, settings: Settings): object {
  let first = original;
  while (first.forwarded) first = first.forwarded;
  const envelope = wireEnvelope({ ...first, state: "visible" }, settings, "embedded");
  return { ...envelope, type: original.type, ...(settings.quirks.otherSpellings && { box: undefined }) };
}

type Place = "live" | "fetched" | "history" | "embedded";

function wireType({ type, state }: Message, { quirks }: Settings, place: Place): number {
  if (state !== "visible") return Type.text;
  if (quirks.otherSpellings && type === Type.file && place === "live") return 2;
  return quirks.otherSpellings && type === Type.text && place !== "live" ? 0 : type;
}

export function wireEnvelope(message: Message, settings: Settings, place: Place, parent?: Message): object {
  const { chat } = message;
  return {
    ...(place !== "history" && { chatId: chat.id }),
    ...(atLeast(settings, 6) && {
      chat: { chatId: chat.id, chatTitle: chat.title, chatType: chat.type },
      replyMessage: parent && wireEnvelope(parent, settings, "embedded"),
    }),
    messageId: message.id,
    timestamp: wireTime(message.at, settings),
    author: wireAuthor(message.author, settings),
    ...(message.type >= Type.text && { isEdited: message.edited, replyMessageId: message.replyTo ?? null }),
    box: wireBox(message, settings),
    type: wireType(message, settings, place),
    content: wireContent(message, settings),
  };
}

export function wireChat(chat: Chat, settings: Settings): object {
  const last = chat.messages.findLast((message) => message.state === "visible");
  return {
    chatId: chat.id,
    title: chat.title,
    chatType: chat.type,
    unreadMessages: 0,
    lastMessage: last ? { ...wireEnvelope(last, settings, "embedded"), box: undefined } : null,
  };
}
