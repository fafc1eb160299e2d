import { z } from "zod";
import { messageId, roomId, type UserId, userId } from "../../src/envelope/ids.ts";

// What the server sends. Where the vendor's pages disagree, every version is taken.

const word = z.string().min(1);
/** The store takes neither NUL nor a key of any length. */
const id = z.string().regex(/^[^\0]{1,500}$/);
const message = id.transform(messageId);
const numeric = z.union([z.number(), z.string().regex(/^\d+$/).transform(Number)]);
/** A detail that is missing or odd must not cost the message. */
const detail = <T>(schema: z.ZodType<T>) => schema.optional().catch(undefined);

/** Milliseconds or seconds, as a number or a string. */
const time = numeric
  .transform((value) => (value < 1e11 ? value * 1000 : value))
  .pipe(z.number().min(0).max(Date.UTC(9999, 0)));

/** `login@server` in the server's own letter case, without the `/resource` that names a connection. */
const address = id.transform((value) => value.replace(/\/.*/s, ""));
const person = z.object({ id: address }).transform((it) => it.id);

/** The form in which addresses are compared and handed in. */
export const userOf = (address: string): UserId => userId(address.toLowerCase());

export const frame = z.object({
  type: z.literal([1, 2]),
  id: z.union([z.number(), z.string()]),
  method: detail(z.string()),
  payload: z.unknown().optional(),
});

/** The code of a response's error: 0 for none, and NaN for one that is no number. */
export const errorCode = numeric
  .nullish()
  .transform((code) => code ?? 0)
  .catch(Number.NaN);

/** The chat that a payload is about, if it says. */
export const chatOf = z
  .object({ chat: detail(z.object({ chatId: id })), chatId: detail(id) })
  .transform((it) => it.chat?.chatId ?? it.chatId)
  .pipe(id.transform(roomId));

/** Where in its chat, and when, a message was written. */
export const placed = z.object({ box: z.object({ id: numeric }), timestamp: time });

export const textContent = z.object({
  text: z.string(),
  parseMode: z.enum(["text", "markdown", "html"]).catch("html"),
});
export type TextContent = z.infer<typeof textContent>;

const fileDetails = { name: detail(word), size: detail(numeric), mimeType: detail(id), duration: detail(numeric) };
export const fileContent = z.union([
  z.object({ fileId: id, ...fileDetails }),
  z.object({ id, ...fileDetails, size: numeric }).transform(({ id: fileId, ...rest }) => ({ fileId, ...rest })),
]);
export type FileContent = z.infer<typeof fileContent>;

export const locationContent = z
  .object({ latitude: z.number(), longitude: z.number(), title: detail(word), description: detail(word) })
  .transform(({ description, title = description, ...place }) => ({ ...place, title }));

/** Its `url` and `secret` are private to the reader, and so are not even parsed. */
export const surveyContent = z.object({ title: z.string(), alt: detail(z.string()) });
export const forwardContent = z.object({ author: person, type: detail(z.number()), content: z.looseObject({}) });
export const memberContent = z.object({ userId: address });
export const titleContent = z.object({ title: z.string() });

/** Some pages list the content's fields beside the others. */
const nested = (value: unknown): unknown =>
  typeof value === "object" && value !== null && !("content" in value) ? { ...value, content: value } : value;

const envelopeFields = z.object({
  messageId: message,
  timestamp: time,
  author: person,
  type: z.number(),
  content: z.unknown(),
  replyMessageId: detail(message),
  replyMessage: detail(z.object({ messageId: message })),
  isEdited: detail(z.boolean()),
  box: detail(z.object({ id: numeric, position: z.string().catch("") })),
});
export const envelope = z.preprocess(nested, envelopeFields);
export type Envelope = z.infer<typeof envelope>;

/** A message of no stated type. Its content tells what it is. */
export const UNTYPED = 1000;
const NOBODY = "unknown";

const damagedEnvelope = z.preprocess(
  nested,
  envelopeFields.extend({
    timestamp: detail(time),
    author: z.union([person, address]).catch(NOBODY),
    type: numeric.catch(UNTYPED),
    content: z.unknown().optional(),
  }),
);

/** What can be saved of an envelope that is not in the documented form. Only its id is needed. */
export function salvage(payload: unknown, about: number): Envelope | undefined {
  const { data } = damagedEnvelope.safeParse(payload);
  return data && { ...data, content: data.content, timestamp: data.timestamp ?? about };
}

export const edited = z.preprocess(
  nested,
  z.object({ messageId: message, timestamp: detail(time), content: textContent }),
);
export type Edited = z.infer<typeof edited>;

export const removed = z.object({ messageId: message, removedBy: detail(person) });

export const authorised = z.object({ userId: address });
export const sent = z.object({ messageId: message });
export const anything = z.unknown();
export const displayName = z.object({ displayName: z.string().trim().nullish() });
export const historyPage = z.object({ messages: z.array(z.unknown()).nullish() });
export const activity = z.object({ retryAfter: detail(numeric) });

export const chat = z.object({ chatId: id.transform(roomId), title: detail(z.string()), chatType: detail(z.number()) });
export type Chat = z.infer<typeof chat>;
/** One odd entry must not hide the others. */
const chats = z.array(detail(chat)).transform((all) => all.filter((it) => it !== undefined));
export const chatList = z.union([chats, z.object({ chats: chats.nullish() }).transform((it) => it.chats ?? [])]);

/** A role is a word, or its place in the vendor's list. */
export const participant = z.object({ userId: address, role: z.union([z.string(), z.number()]) });
export type Participant = z.infer<typeof participant>;
export const participantPage = z.object({ participants: z.array(participant).nullish() });

export const uploadTask = z.object({ uploadTaskId: id });
export const uploaded = z.object({ temporalFileId: id });
export const webError = z.object({ error: numeric });
export const ownError = z.union([webError, z.object({ error: z.string(), error_description: z.string() })]);
export const fileInfo = z.object({
  readyState: z.number(),
  size: detail(numeric),
  mimeType: detail(id),
  downloadUrl: detail(word),
});
export const uploadLimits = z.object({
  maxSize: detail(numeric),
  extensions: detail(z.object({ mode: z.enum(["allow", "block"]), list: z.array(z.string()) })),
});
export const serverInfo = z.object({ product: z.object({ version: z.string() }) });
