import { LRUCache } from "lru-cache";
import { holding } from "../../../lib/bounded.ts";
import {
  difference,
  type Fingerprint,
  hasDigit,
  hashOf,
  holdsName,
  MEMORY_MS,
  OPENING_WORDS,
  REMEMBERED_POSTS,
  reaches,
  sumOf,
  type Words,
} from "./fingerprint.ts";

const LONGEST_PREFIX = 24;
const LONGEST_SUFFIX = 6;
const POSTS_PER_TEXT = 4;
const LONGEST_CHAIN = 200;
const LAPS = 3;
/** Where people could be taking turns at quoting what they see. */
const QUOTED_LAPS = 30;

/** A post that we have carried, and how it held an earlier one. */
interface Carried extends Pick<Fingerprint, "room" | "message" | "at" | "account" | "name"> {
  readonly wrapping: Wrapping | undefined;
}

/** How a post holds one that we have carried. */
export interface Wrapping {
  /** Who wrapped it and how: the same on each lap. */
  readonly keys: readonly number[];
  /** The keys of every wrapping that its text has been through. */
  readonly chain: readonly number[];
  /** How many more laps it may make. It is withheld at 0. */
  readonly lapsLeft: number;
  /** It names the author of the post that it holds, as copies do. */
  readonly isNamed: boolean;
}

export interface Unwrapped {
  /** About the longest post that it holds, and of several such the one that has been round most often. */
  readonly wrapping: Wrapping | undefined;
  /** Its words without the name before them, where it is no more than that and someone else's post. */
  readonly words: Words;
}

/**
 * Notices a text that grows on each lap: one account wraps, in the same way again and again, what we have just
 * carried. A growing log adds something new each time, and people who quote each other take turns.
 */
export class Wrappings {
  readonly #carried = new LRUCache<number, readonly Carried[]>(holding(REMEMBERED_POSTS));

  unwrap(post: Fingerprint): Unwrapped {
    const { words } = post;
    let best: Wrapping | undefined;
    let fewestAdded = Infinity;
    let nameLength = 0;
    const consider = (sum: number, start: number, end: number): void => {
      for (const inner of this.#carried.peek(sum) ?? []) {
        if (post.at - inner.at > MEMORY_MS || post.isEdit !== (inner.message === post.message)) continue;
        const prefix = words.slice(0, start);
        const added = start + words.length - end;
        if (added < fewestAdded) [best, fewestAdded] = [undefined, added];
        const found = added === fewestAdded && wrappingOf(post, inner, prefix, words.slice(end));
        if (found && (!best || rank(found) > rank(best))) best = found;
        const isName = [inner.name, post.name].some((name) => sumOf(name) === sumOf(prefix));
        if (isName && end === words.length && inner.account !== post.account) nameLength = start;
      }
    };
    let rest = sumOf(words);
    for (let start = 0; start < words.length && start <= LONGEST_PREFIX; start++) {
      let sum = rest;
      for (let end = words.length; end > start && end >= words.length - LONGEST_SUFFIX; end--) {
        if (start > 0 || end < words.length) consider(sum, start, end);
        sum = difference(sum, words[end - 1] ?? 0);
      }
      if (start > 0 && words.length - start > OPENING_WORDS) consider(openingOf(words, start), start, words.length);
      rest = difference(rest, words[start] ?? 0);
    }
    return { wrapping: best, words: nameLength > 0 ? words.slice(nameLength) : words };
  }

  remember({ room, message, at, account, name, words }: Fingerprint, wrapping: Wrapping | undefined): void {
    if (words.length === 0) return;
    const post = { room, message, at, account, name, wrapping };
    for (const sum of words.length > OPENING_WORDS ? [sumOf(words), openingOf(words, 0)] : [sumOf(words)])
      this.#carried.set(sum, [post, ...(this.#carried.peek(sum) ?? []).slice(0, POSTS_PER_TEXT - 1)]);
  }
}

/** Negative, so that it is never taken for a whole text. */
const openingOf = (words: Words, start: number): number => -1 - sumOf(words.slice(start, start + OPENING_WORDS));

const rank = ({ lapsLeft, isNamed }: Wrapping): number => Number(isNamed) - 2 * lapsLeft;

const withoutDigits = (words: Words): Words => words.filter((word) => !hasDigit(word));

function wrappingOf(post: Fingerprint, inner: Carried, prefix: Words, suffix: Words): Wrapping | undefined {
  const added = [...prefix, ...suffix];
  const isNamed = holdsName(added, inner.name);
  // "no no no" does not wrap "no no".
  if (!isNamed && post.words.every((word) => added.includes(word))) return undefined;
  const isSameAccount = post.account === inner.account;
  // Some bridges make a new user on each lap, named after the last.
  const isNamesake = !isSameAccount && holdsName(post.name, inner.name);
  const keyOf = (shape: number | string): number => hashOf(`${isNamesake ? post.room.id : post.account} ${shape}`);
  const { chain = [], isNamed: wasNamed = false } = inner.wrapping ?? {};
  const lapsWith = (key: number): number => chain.filter((it) => it === key).length;
  const exact = keyOf(sumOf(added));
  // Beside a name there may be a time.
  const named = keyOf(`name ${difference(sumOf(withoutDigits(added)), sumOf(withoutDigits(inner.name)))}`);
  // An author who adds to their own text is writing a log, unless they put their name first or began by copying another.
  const isCopying = !isSameAccount || isLabel(prefix, inner.name);
  const beganAsCopy = wasNamed || (chain.length > 0 && suffix.length === 0);
  const keys = [
    ...(isCopying || beganAsCopy || lapsWith(exact) > 0 ? [exact] : []),
    ...(isNamed && (isCopying || lapsWith(named) > 0) ? [named] : []),
  ];
  if (keys.length === 0) return undefined;
  const isBridging = isSameAccount || isNamesake || (isNamed && post.isProgram) || !reaches(inner.room, post.room);
  const lapsLeft = Math.max(0, (isBridging ? LAPS : QUOTED_LAPS) - 1 - Math.max(...keys.map(lapsWith)));
  return { keys, chain: [...chain.slice(-LONGEST_CHAIN), ...keys], lapsLeft, isNamed };
}

/** A log's new line may name its author too, but has a number or a time between that and the older lines. */
function isLabel(prefix: Words, name: Words): boolean {
  if (!holdsName(prefix, name)) return false;
  return prefix.at(-1) === name.at(-1) || !prefix.some((word) => hasDigit(word) && !name.includes(word));
}
