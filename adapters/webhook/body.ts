import { TextDecoder } from "node:util";
import { Busboy } from "@fastify/busboy";
import { invalid, Rejection } from "./rejection.ts";

const ESCAPE = "\u001b";
/** Also matches an escaped backslash, after which `u001b` is only letters. */
const COLOUR = new RegExp(String.raw`(\\\\)|(?:${ESCAPE}|\\u001[bB])\[[\d;]{0,40}[mK]`, "g");
const MOST_PARTS = 200;
/** A value costs far more to parse and check than its few bytes suggest. */
const MOST_VALUES = 100_000;
const FILE_PART = /^(image|file)s?(\[\d*\]|\d*)$/;
/** Where Slack's and Discord's senders put their JSON in a form. */
const JSON_PARTS = ["payload", "payload_json"];
const URL_PARTS = new Map([
  ["image_url", "images"],
  ["file_url", "files"],
]);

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
  const text = decode(bytes, "body", charset);
  // Unless it is told otherwise, curl calls any body a form.
  const isForm = /x-www-form-urlencoded/i.test(contentType) && /^[\w%]+=/.test(text);
  if (!isForm) return { json: parseJson(text, "body"), uploads: [] };
  const pairs = text.split("&", MOST_PARTS + 1);
  if (pairs.length > MOST_PARTS) throw invalid("body", `is a form with over ${MOST_PARTS} fields`);
  return fromFields(
    pairs.map((pair): Field => {
      const [, name = "", value = ""] = /^([^=]*)=?(.*)$/s.exec(pair) ?? [];
      return [name, decode(unescapeForm(value), name, charset)];
    }),
    [],
  );
}

function unescapeForm(value: string): Buffer {
  const bytes = Buffer.from(value.replaceAll("+", " ")).toString("latin1");
  const byteOf = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
  return Buffer.from(bytes.replace(/%([\da-f]{2})/gi, byteOf), "latin1");
}

/** Goes by a byte-order mark, then by the stated charset. A code page is never guessed. */
function decode(bytes: Buffer, field: string, charset = "utf-8"): string {
  const start = bytes.toString("hex", 0, 3);
  const marks = { "utf-8": /^efbbbf/, "utf-16le": /^(fffe|7b00)/, "utf-16be": /^(feff|007b)/ };
  const encoding = Object.entries(marks).find(([, mark]) => mark.test(start))?.[0] ?? charset;
  try {
    return withoutColours(new TextDecoder(encoding, { fatal: true }).decode(bytes));
  } catch {
    throw invalid(field, `is not valid ${encoding}; send UTF-8, or name the charset in Content-Type`);
  }
}

/** Scripts pass on a program's output with its terminal colours, raw or as JSON writes them. */
const withoutColours = (text: string): string => text.replace(COLOUR, "$1");

function parseJson(text: string, field: string): unknown {
  if (text.trim() === "") throw invalid(field, "is empty");
  if (hasTooManyValues(text)) throw new Rejection(413, `holds more than ${MOST_VALUES} JSON values`, field);
  try {
    return JSON.parse(text);
  } catch (error) {
    throw invalid(field, `is not JSON (${(error as Error).message})`);
  }
}

/** Each value but the outermost follows a comma or an opening bracket that is in no string. */
function hasTooManyValues(json: string): boolean {
  let values = 0;
  let inString = false;
  for (let at = 0; at < json.length && values <= MOST_VALUES; at++) {
    const character = json[at];
    if (character === "\\") at++;
    else if (character === '"') inString = !inString;
    else if (!inString && (character === "," || character === "[" || character === "{")) values++;
  }
  return values > MOST_VALUES;
}

function fromFields(fields: readonly Field[], uploads: readonly Upload[]): Body {
  const [wrappedIn, wrapped = ""] = fields.find(([name]) => JSON_PARTS.includes(name)) ?? [];
  if (wrappedIn) return { json: parseJson(wrapped, wrappedIn), uploads, wrappedIn };
  const lists = [...URL_PARTS].map(([part, list]) => [
    list,
    fields.flatMap(([name, url]) => (name === part && url !== "" ? { url } : [])),
  ]);
  return { json: Object.fromEntries([...fields, ...lists]), uploads };
}

async function readMultipart(bytes: Buffer, contentType: string): Promise<Body> {
  const parts: (Omit<Upload, "bytes"> & { field: string; chunks: Buffer[] })[] = [];
  await new Promise((resolve, reject) => {
    // As files, since its own decoding of a field would hide a wrong charset.
    const parser = new Busboy({
      headers: { "content-type": contentType },
      isPartAFile: () => true,
      limits: { parts: MOST_PARTS },
    });
    parser.on("file", (field, stream, name, _encoding, mimeType) => {
      const chunks: Buffer[] = [];
      parts.push({ field, name, mimeType, chunks });
      stream.on("data", (chunk) => chunks.push(chunk)).on("error", reject);
    });
    parser.on("partsLimit", () => reject(new Error(`over ${MOST_PARTS} parts`)));
    parser.on("error", reject).on("finish", () => resolve(undefined));
    parser.end(bytes);
  }).catch((error: Error) => {
    throw invalid("body", `is not a valid multipart form (${error.message})`);
  });
  const fields: Field[] = [];
  const uploads: Upload[] = [];
  for (const { field, chunks, ...file } of parts) {
    const content = Buffer.concat(chunks);
    const isFile = FILE_PART.test(field) || (Boolean(file.name) && ![...JSON_PARTS, "text", "content"].includes(field));
    if (!isFile) fields.push([field, decode(content, field)]);
    else if (content.length > 0) uploads.push({ ...file, bytes: content });
    // A browser's form sends a nameless empty part where no file was chosen.
    else if (file.name) throw invalid(field, "is an empty file");
  }
  return fromFields(fields, uploads);
}
