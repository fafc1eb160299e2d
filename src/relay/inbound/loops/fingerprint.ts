import type { Edit, Post } from "../../../envelope/events.ts";
import type { MessageId } from "../../../envelope/ids.ts";
import { writeText } from "../../../format/text.ts";
import type { RichText } from "../../../format/tree.ts";
import type { Room } from "../../../links/topology.ts";

/** The longest lap that is noticed, and how long an account stays known as another bridge's. */
export const MEMORY_MS = 15 * 60_000;
export const REMEMBERED_POSTS = 10_000;
/** A long text is known by its opening, since the next bridge may cut or split it. */
export const OPENING_WORDS = 24;

const LONGEST_READ = 10_000;
/** Each bridge has its own markup, so punctuation parts words and is no part of them. */
const WORD = /[^\s\p{P}\p{Cf}<>|~`]{1,32}/gu;
const DIGIT = /\d/;
/** What `plan/wording.ts` puts before some copies and not before others. */
const OUR_MARKS = /\((?:sent \d{4}-\d\d-\d\d \d\d:\d\d [^\s)]{1,40}|reply|forwarded from [^)]{1,80})\) /g;
/** A lap that is late adds a mark, which can push the end of a long text into another message. */
const MANY_LATE_MARKS = /^(?:\(sent [^)]{1,60}\) ){4}/;
/** Hashes stay within the engine's small integers. */
const MASK = 0x3f_ff_ff_ff;

/** A post or an edit, as far as loops are concerned. It holds hashes, and no text. */
export interface Fingerprint {
  readonly room: Room;
  readonly message: MessageId;
  readonly isEdit: boolean;
  /** Monotonic. */
  readonly at: number;
  /** Its author in its room. */
  readonly account: string;
  readonly name: Words;
  /** The platform, or another installation's marker, says that no person typed it. */
  readonly isProgram: boolean;
  readonly words: Words;
  /** Tells apart texts that have the same words. */
  readonly exact: number;
  /** It opens with the marks of several late copies, one on top of another. */
  readonly isMarkedOften: boolean;
}

/** A hash for each word, which is odd if the word has a digit. */
export type Words = readonly number[];

export function hashOf(text: string): number {
  let hash = 0x81_1c_9d_c5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01_00_01_93);
  return (hash ^ (hash >>> 15)) & MASK;
}

/** Sums can be subtracted, so any stretch of a text is looked up without reading it again. */
export const sumOf = (words: Words): number => words.reduce((sum, word) => (sum + word) & MASK, 0);

export const difference = (sum: number, part: number): number => (sum - part) & MASK;

export const hasDigit = (word: number): boolean => word % 2 === 1;

export const holdsName = (words: Words, name: Words): boolean =>
  name.length > 0 && name.every((word) => words.includes(word));

const unmarked = (text: string): string => text.slice(0, LONGEST_READ).replace(OUR_MARKS, "").trim();

export const textOf = (body: RichText): string => unmarked(writeText(body));

export function wordsOf(text: string): Words {
  const words = text.match(WORD) ?? (text === "" ? [] : [text]);
  return words.map((word) => (hashOf(word) & ~1) | Number(DIGIT.test(word)));
}

export function fingerprintOf(room: Room, event: Post | Edit, at: number): Fingerprint {
  const { author } = event;
  const written = writeText(event.body);
  const text = unmarked(written);
  const isEdit = event.kind === "edit";
  return {
    room,
    message: isEdit ? event.target : event.id,
    isEdit,
    at,
    account: `${room.id} ${author.id}`,
    name: wordsOf(author.name.slice(0, 80)),
    isProgram: author.bot === true || (!isEdit && event.trail !== undefined),
    words: wordsOf(text),
    exact: hashOf(text),
    isMarkedOften: MANY_LATE_MARKS.test(written),
  };
}

/** Whether what was said in `source` can be read in `room`, as the original or as our copy. */
export const reaches = (source: Room, room: Room): boolean => source.id === room.id || source.routes.has(room.id);
