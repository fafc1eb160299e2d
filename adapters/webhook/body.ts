import { Busboy } from "@fastify/busboy";
import { whenFree } from "../../src/lib/event-loop.ts";
import { invalid, Rejection } from "./rejection.ts";

const ESCAPE = "\u001b";
const COLOUR = new RegExp(String.raw`(?:${ESCAPE}|\\u001[bB])\[[\d;]{0,40}[mK]`, "g");
/** A body may have many megabytes, so other work gets a turn after each stretch of so many bytes. */
const STRETCH = 128 * 1024;
const MOST_PARTS = 200;
/** A value costs far more to parse and check than its few bytes suggest. */
const MOST_VALUES = 100_000;
const FILE_PART = /^(image|file)s?(\[\d*\]|\d*)$/;
/** Where Slack's and Discord's senders put their JSON in a form. */
const JSON_PARTS = ["payload", "payload_json"];

export interface Upload {
  readonly name?: string;
  readonly mimeType?: string;
  readonly bytes: Buffer;
}

/** A request's body, whichever way it was encoded. */
export interface Body {
  readonly json: unknown;
  readonly uploads: readonly Upload[];
  /** The form field that held the JSON. */
  readonly wrappedIn?: string;
}

type Field = readonly [name: string, value: string];

export async function decodeBody(bytes: Buffer, contentType = ""): Promise<Body> {
  if (/^multipart\//i.test(contentType)) return readMultipart(bytes, contentType);
  const charset = /;\s*charset="?([\w-]+)/i.exec(contentType)?.[1];
  const text = await decode(bytes, "body", charset);
  // Unless it is told otherwise, curl calls any body a form.
  const isForm = /x-www-form-urlencoded/i.test(contentType) && /^[\w%]{1,1000}=/.test(text);
  if (!isForm) return { json: await parseJson(text, "body"), uploads: [] };
  const pairs = text.split("&", MOST_PARTS + 1);
  if (pairs.length > MOST_PARTS) throw invalid("body", `is a form with over ${MOST_PARTS} fields`);
  const fields: Field[] = [];
  for (const pair of pairs) {
    const [name = ""] = pair.split("=", 1);
    fields.push([name, await decode(await unescapeForm(pair.slice(name.length + 1)), name, charset)]);
  }
  return fromFields(fields, []);
}

const [PLUS, SPACE, PERCENT] = Buffer.from("+ %");
const HEX_DIGITS = Array.from({ length: 256 }, (_, byte) => Number.parseInt(String.fromCharCode(byte), 16));

async function unescapeForm(value: string): Promise<Buffer> {
  const bytes = await whenFree(() => Buffer.from(value));
  const digit = (at: number): number => HEX_DIGITS[bytes[at] ?? 0] ?? Number.NaN;
  let [at, length] = [0, 0];
  await inStretches(bytes.length, (_, end) => {
    for (; at < end; at++) {
      const escaped = bytes[at] === PERCENT ? 16 * digit(at + 1) + digit(at + 2) : Number.NaN;
      bytes[length++] = escaped >= 0 ? escaped : ((bytes[at] === PLUS ? SPACE : bytes[at]) ?? 0);
      if (escaped >= 0) at += 2;
    }
  });
  return bytes.subarray(0, length);
}

async function inStretches(length: number, work: (from: number, end: number) => void): Promise<void> {
  for (let from = 0; from < length; from += STRETCH) await whenFree(() => work(from, Math.min(from + STRETCH, length)));
}

/** Goes by a byte-order mark, then by the stated charset. A code page is never guessed. */
async function decode(bytes: Buffer, field: string, charset = "utf-8"): Promise<string> {
  const start = bytes.toString("hex", 0, 3);
  const marks = { "utf-8": /^efbbbf/, "utf-16le": /^(fffe|7b00)/, "utf-16be": /^(feff|007b)/ };
  const encoding = Object.entries(marks).find(([, mark]) => mark.test(start))?.[0] ?? charset;
  let text = "";
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    await inStretches(bytes.length, (from, end) => {
      text += decoder.decode(bytes.subarray(from, end), { stream: end < bytes.length });
    });
  } catch {
    throw invalid(field, `is not valid ${encoding}; send UTF-8, or name the charset in Content-Type`);
  }
  return withoutColours(text);
}

/** Scripts pass on a program's output with its terminal colours, raw or as JSON writes them. */
async function withoutColours(text: string): Promise<string> {
  const colours = text.matchAll(COLOUR);
  let [kept, done, match] = ["", 0, colours.next().value];
  await inStretches(match ? text.length : 0, (_, end) => {
    const pieces: string[] = [];
    for (; match && match.index < end; match = colours.next().value) {
      // After an escaped backslash, `u001b` is only letters.
      if (match[0][0] === "\\" && isEscaped(text, match.index)) continue;
      pieces.push(text.slice(done, match.index));
      done = match.index + match[0].length;
    }
    kept += pieces.join("");
  });
  return kept + text.slice(done);
}

function isEscaped(text: string, index: number): boolean {
  let start = index;
  while (text[start - 1] === "\\") start--;
  return (index - start) % 2 === 1;
}

async function parseJson(text: string, field: string): Promise<unknown> {
  if (text.trim() === "") throw invalid(field, "is empty");
  if (await hasTooManyValues(text)) throw new Rejection(413, `holds more than ${MOST_VALUES} JSON values`, field);
  try {
    return await whenFree(() => JSON.parse(text));
  } catch (error) {
    throw invalid(field, `is not JSON (${(error as Error).message})`);
  }
}

/** Each value but the outermost follows a comma or an opening bracket that is in no string. */
async function hasTooManyValues(json: string): Promise<boolean> {
  let [at, values, inString] = [0, 0, false];
  await inStretches(json.length, (_, end) => {
    for (; at < end && values <= MOST_VALUES; at++) {
      const character = json[at];
      if (character === "\\") at++;
      else if (character === '"') inString = !inString;
      else if (!inString && (character === "," || character === "[" || character === "{")) values++;
    }
  });
  return values > MOST_VALUES;
}

async function fromFields(fields: readonly Field[], uploads: readonly Upload[]): Promise<Body> {
  const [wrappedIn, wrapped = ""] = fields.find(([name]) => JSON_PARTS.includes(name)) ?? [];
  if (wrappedIn) return { json: await parseJson(wrapped, wrappedIn), uploads, wrappedIn };
  const urlsIn = (part: string): object[] => fields.flatMap(([name, url]) => (name === part && url ? { url } : []));
  return { json: { ...Object.fromEntries(fields), images: urlsIn("image_url"), files: urlsIn("file_url") }, uploads };
}

async function readMultipart(bytes: Buffer, contentType: string): Promise<Body> {
  const parts: (Omit<Upload, "bytes"> & { field: string; chunks: Buffer[] })[] = [];
  const headers = { "content-type": contentType };
  await new Promise((resolve, reject) => {
    // As files, since its own decoding of a field would hide a wrong charset.
    const parser = new Busboy({ headers, isPartAFile: () => true, limits: { parts: MOST_PARTS } });
    parser.on("file", (field, stream, name, _encoding, mimeType) => {
      const chunks: Buffer[] = [];
      parts.push({ field, name, mimeType, chunks });
      stream.on("data", (chunk) => chunks.push(chunk)).on("error", reject);
    });
    parser.on("partsLimit", () => reject(new Error(`over ${MOST_PARTS} parts`)));
    parser.on("error", reject).on("finish", () => resolve(undefined));
    inStretches(bytes.length, (from, end) => parser.write(bytes.subarray(from, end))).then(() => parser.end(), reject);
  }).catch((error: Error) => {
    throw invalid("body", `is not a valid multipart form (${error.message})`);
  });
  const fields: Field[] = [];
  const uploads: Upload[] = [];
  for (const { field, chunks, ...file } of parts) {
    const content = Buffer.concat(chunks);
    const isFile = FILE_PART.test(field) || (Boolean(file.name) && ![...JSON_PARTS, "text", "content"].includes(field));
    if (!isFile) fields.push([field, await decode(content, field)]);
    else if (content.length > 0) uploads.push({ ...file, bytes: content });
    // A browser's form sends a nameless empty part where no file was chosen.
    else if (file.name) throw invalid(field, "is an empty file");
  }
  return fromFields(fields, uploads);
}
