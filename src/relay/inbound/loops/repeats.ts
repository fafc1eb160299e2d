import { LRUCache } from "lru-cache";
import { holding } from "../../../lib/bounded.ts";
import type { Room } from "../../../links/topology.ts";
import {
  type Fingerprint,
  holdsName,
  MEMORY_MS,
  OPENING_WORDS,
  REMEMBERED_POSTS,
  reaches,
  sumOf,
  type Words,
} from "./fingerprint.ts";

const PROGRAM_LAPS = 3;
const PERSON_LAPS = 5;
/** Whoever says the same more often than this is repeating it, rather than setting it off. */
const MOST_STARTS = 3;
/** Another bridge's copy can reach us before its original, but not by more than this. */
const RACE_MS = 10_000;
/** Whoever has repeated so many different things, and said nothing of their own, may be a bridge. */
const ECHOES = 3;
const RUNS_PER_CONTENT = 4;
const MOST_POSTERS = 50;
const MOST_RELEASED = 1000;
export const RUNAWAY = 100;

/** One author's part in a run. */
interface Poster {
  readonly account: string;
  /** How often it may repeat what someone else has said once. */
  readonly laps: number;
  /** It spoke before anyone had repeated themselves. */
  readonly isFirst: boolean;
  readonly joinedAt: number;
  count: number;
  /** How often it has said exactly this, and nothing of its own in between. */
  streak: number;
  streakSince: number;
  exact: number;
  serial: number;
  /** It has said this more often than our copies can explain. */
  isIndependent: boolean;
  /** This run is the evidence against its account, so this run can also clear it. */
  isSuspect: boolean;
  withheldPosts: number;
  readonly withheld: number[];
}

/** The same content, said again and again in rooms that hear each other. */
interface Run {
  readonly room: Room;
  readonly firstName: Words;
  readonly posters: Map<string, Poster>;
  at: number;
  hasRepeats: boolean;
  /** Posts by those for whom `posters` had no room. */
  crowd: number;
  /** The messages that another bridge could have brought back: our copies, and posts that we withheld. */
  sources: number;
}

/** A text or a file. */
export interface Content {
  readonly key: number;
  readonly exact: number;
}

export type Repetition =
  | "carry"
  | "withhold"
  /** It keeps coming though we carry it no more, so what was withheld was no loop. */
  | "independent";

/** What became of a post. */
export interface Outcome {
  readonly copies: number;
  /** The ids of its deliveries, if they were withheld. */
  readonly withheld: readonly number[];
  readonly repetition: Repetition;
  /** Unless it repeats someone, it shows that its author has words of their own. */
  readonly isOwnWords: boolean;
  /** Its author is known to close a circle. */
  readonly isBridge: boolean;
}

export interface Conclusion {
  /** Accounts that are no longer suspected, each with the deliveries that were withheld from it. */
  readonly cleared: readonly { readonly account: string; readonly deliveries: readonly number[] }[];
  /** The post makes a run of `RUNAWAY` that nobody else has set off. */
  readonly isRunaway: boolean;
}

/**
 * Notices content that comes back unchanged: one author said it, and since we carried that, another says it over
 * and over and nothing else. An author who repeats what nobody else has said is never suspected.
 */
export class Repeats {
  readonly #runs = new LRUCache<number, readonly Run[]>(holding(REMEMBERED_POSTS));
  /** For each account, the serial number of the last post in which it said something new. */
  readonly #ownWords = new LRUCache<string, number>(holding(REMEMBERED_POSTS));
  /** The same for each room. */
  readonly #talk = new LRUCache<number, number>(holding(REMEMBERED_POSTS));
  /** For each account, how many things it has repeated after others since it last said something new. */
  readonly #echoes = new LRUCache<string, number>(holding(REMEMBERED_POSTS));
  #serial = 0;

  judge(post: Fingerprint, content: Content, isBridge: boolean): Repetition {
    const run = this.#runOf(post, content);
    if (!run) return "carry";
    const poster = run.posters.get(posterKey(post, run));
    if (poster?.isIndependent && !isBridge) return "carry";
    const starts = startsFor(poster, run);
    const laps = lapsOf(post);
    const allowed = isBridge ? (starts === Infinity ? laps : 0) : laps * starts + latecomers(run);
    const isOver = this.#streak(post, content, run, poster, isBridge) >= allowed;
    const mayBeCleared = poster?.isSuspect || (isOver && !isBridge);
    if (poster && mayBeCleared && poster.count > run.sources - poster.withheldPosts) return "independent";
    return isOver ? "withhold" : "carry";
  }

  remember(post: Fingerprint, content: Content, outcome: Outcome): Conclusion {
    const run = this.#runOf(post, content) ?? this.#begin(post, content, outcome.isOwnWords);
    const key = posterKey(post, run);
    const poster = run.posters.get(key) ?? newPoster(post, !run.hasRepeats);
    if (poster.count === 0 && run.posters.size > 0)
      this.#echoes.set(post.account, (this.#echoes.peek(post.account) ?? 0) + 1);
    if (run.posters.size < MOST_POSTERS) run.posters.set(key, poster);
    else if (poster.count === 0) run.crowd++;
    poster.streak = this.#streak(post, content, run, poster, outcome.isBridge) + 1;
    if (poster.streak === 1) poster.streakSince = post.at;
    poster.exact = content.exact;
    poster.serial = ++this.#serial;
    poster.count++;
    run.hasRepeats ||= poster.count > 1;
    run.at = post.at;
    run.sources += outcome.withheld.length > 0 ? 1 : outcome.copies;
    if (outcome.repetition === "withhold" && outcome.withheld.length > 0) {
      poster.isSuspect ||= !outcome.isBridge;
      poster.withheldPosts++;
      if (poster.withheld.length < MOST_RELEASED) poster.withheld.push(...outcome.withheld);
    }
    poster.isIndependent ||= outcome.repetition === "independent";
    return {
      cleared: poster.count > 1 ? clear(run, poster) : [],
      isRunaway: poster.streak === RUNAWAY && !poster.isIndependent && post.at - poster.streakSince < MEMORY_MS,
    };
  }

  #runOf({ room, at }: Fingerprint, { key }: Content): Run | undefined {
    const isNear = (run: Run): boolean => reaches(run.room, room) || reaches(room, run.room);
    return this.#runs.get(key)?.find((run) => at - run.at < MEMORY_MS && isNear(run));
  }

  #begin({ room, name, at, account }: Fingerprint, { key }: Content, isOwnWords: boolean): Run {
    const run: Run = { room, firstName: name, posters: new Map(), at, hasRepeats: false, crowd: 0, sources: 0 };
    if (isOwnWords) {
      this.#ownWords.set(account, this.#serial + 1);
      this.#talk.set(room.id, this.#serial + 1);
      this.#echoes.delete(account);
    }
    this.#runs.set(key, [run, ...(this.#runs.peek(key) ?? []).slice(0, RUNS_PER_CONTENT - 1)]);
    return run;
  }

  /** A bridge that is known also brings the words of others, which must not hide a loop. */
  #streak(
    { account, room, words }: Fingerprint,
    { exact }: Content,
    run: Run,
    poster: Poster | undefined,
    isBridge: boolean,
  ): number {
    if (poster?.exact !== exact) return 0;
    if (isBridge) return poster.streak;
    if (poster.serial < (this.#ownWords.peek(account) ?? 0)) return 0;
    // The same answer to one new thing after another is no echo: a bridge would bring those back too.
    // A long text is no answer, and its own pieces can look new.
    const isAnswer =
      words.length <= OPENING_WORDS &&
      (this.#echoes.peek(account) ?? 0) < ECHOES &&
      [room.id, run.room.id, ...room.routes.keys()].some((id) => poster.serial < (this.#talk.peek(id) ?? 0));
    return isAnswer ? 0 : poster.streak;
  }
}

const lapsOf = ({ isProgram }: Fingerprint): number => (isProgram ? PROGRAM_LAPS : PERSON_LAPS);

/** How often whoever else set the run off has spoken: Infinity if nobody did. */
function startsFor(poster: Poster | undefined, run: Run): number {
  // Once a poster is suspected, no amount of repeating by the others may let it go round for ever.
  const most = poster?.isSuspect ? Infinity : MOST_STARTS;
  const latest = (poster?.joinedAt ?? Infinity) + RACE_MS;
  const starters = [...run.posters.values()].filter(
    (it) => it !== poster && it.isFirst && it.count <= most && it.joinedAt <= latest,
  );
  return Math.min(...starters.map((it) => it.count));
}

/** Each who joins in later, and says it once, may be answered once more. */
function latecomers({ posters, crowd }: Run): number {
  return crowd + [...posters.values()].filter((it) => !it.isFirst && it.count === 1).length;
}

/** A suspect is also cleared when the others catch up with it, as among several bots that raise the same alert. */
function clear(run: Run, speaker: Poster): Conclusion["cleared"] {
  const isCleared = (poster: Poster): boolean =>
    poster === speaker
      ? poster.isIndependent
      : speaker.isFirst && startsFor(poster, run) === speaker.count && poster.streak <= poster.laps * speaker.count;
  return [...run.posters.values()]
    .filter((poster) => poster.isSuspect && poster.withheld.length > 0 && isCleared(poster))
    .map(({ account, withheld }) => {
      run.sources += withheld.length;
      return { account, deliveries: withheld.splice(0) };
    });
}

function newPoster(post: Fingerprint, isFirst: boolean): Poster {
  const counts = { count: 0, streak: 0, streakSince: 0, exact: 0, serial: 0, withheldPosts: 0 };
  return {
    account: post.account,
    laps: lapsOf(post),
    isFirst,
    joinedAt: post.at,
    isIndependent: false,
    isSuspect: false,
    withheld: [],
    ...counts,
  };
}

/** One account can speak for many people, and some bridges make a new user on each lap, named after the last. */
function posterKey({ room, account, name }: Fingerprint, run: Run): string {
  const own = `${account} ${sumOf(name)}`;
  return run.posters.size > 0 && !run.posters.has(own) && holdsName(name, run.firstName) ? String(room.id) : own;
}
