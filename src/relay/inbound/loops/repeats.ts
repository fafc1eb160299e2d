import { LRUCache } from "lru-cache";
import { holding } from "../../../lib/bounded.ts";
import type { Room } from "../../../links/topology.ts";
import {
  type Heard,
  holdsName,
  MEMORY_MS,
  OPENING_WORDS,
  REMEMBERED_POSTS,
  reaches,
  sumOf,
  type Words,
} from "./heard.ts";

const PROGRAM_LAPS = 3;
const PERSON_LAPS = 5;
/** Whoever says the same more often than this is repeating it, rather than setting it off. */
const MOST_STARTS = 3;
/** Another bridge's copy can reach us before its original, but not by more than this. */
const RACE_MS = 10_000;
/** Whoever has repeated so many different things, and said nothing of their own, may be a bridge. */
const ECHOES = 3;
const RUNS_PER_CONTENT = 4;
const MOST_VOICES = 50;
const MOST_RELEASED = 1000;
export const RUNAWAY = 100;

/** One author's part in a run. */
interface Voice {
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
  readonly voices: Map<string, Voice>;
  at: number;
  hasRepeats: boolean;
  /** Posts by those for whom `voices` had no room. */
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

export interface Lesson {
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

  judge(heard: Heard, content: Content, isBridge: boolean): Repetition {
    const run = this.#runOf(heard, content);
    if (!run) return "carry";
    const voice = run.voices.get(voiceKey(heard, run));
    if (voice?.isIndependent && !isBridge) return "carry";
    const starts = startsFor(voice, run);
    const laps = lapsOf(heard);
    const allowed = isBridge ? (starts === Infinity ? laps : 0) : laps * starts + latecomers(run);
    const isOver = this.#streak(heard, content, run, voice, isBridge) >= allowed;
    const mayBeCleared = voice?.isSuspect || (isOver && !isBridge);
    if (voice && mayBeCleared && voice.count > run.sources - voice.withheldPosts) return "independent";
    return isOver ? "withhold" : "carry";
  }

  remember(heard: Heard, content: Content, outcome: Outcome): Lesson {
    const run = this.#runOf(heard, content) ?? this.#begin(heard, content, outcome.isOwnWords);
    const key = voiceKey(heard, run);
    const voice = run.voices.get(key) ?? newVoice(heard, !run.hasRepeats);
    if (voice.count === 0 && run.voices.size > 0)
      this.#echoes.set(heard.account, (this.#echoes.peek(heard.account) ?? 0) + 1);
    if (run.voices.size < MOST_VOICES) run.voices.set(key, voice);
    else if (voice.count === 0) run.crowd++;
    voice.streak = this.#streak(heard, content, run, voice, outcome.isBridge) + 1;
    if (voice.streak === 1) voice.streakSince = heard.at;
    voice.exact = content.exact;
    voice.serial = ++this.#serial;
    voice.count++;
    run.hasRepeats ||= voice.count > 1;
    run.at = heard.at;
    run.sources += outcome.withheld.length > 0 ? 1 : outcome.copies;
    if (outcome.repetition === "withhold" && outcome.withheld.length > 0) {
      voice.isSuspect ||= !outcome.isBridge;
      voice.withheldPosts++;
      if (voice.withheld.length < MOST_RELEASED) voice.withheld.push(...outcome.withheld);
    }
    voice.isIndependent ||= outcome.repetition === "independent";
    return {
      cleared: voice.count > 1 ? clear(run, voice) : [],
      isRunaway: voice.streak === RUNAWAY && !voice.isIndependent && heard.at - voice.streakSince < MEMORY_MS,
    };
  }

  #runOf({ room, at }: Heard, { key }: Content): Run | undefined {
    const isNear = (run: Run): boolean => reaches(run.room, room) || reaches(room, run.room);
    return this.#runs.get(key)?.find((run) => at - run.at < MEMORY_MS && isNear(run));
  }

  #begin({ room, name, at, account }: Heard, { key }: Content, isOwnWords: boolean): Run {
    const run: Run = { room, firstName: name, voices: new Map(), at, hasRepeats: false, crowd: 0, sources: 0 };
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
    { account, room, words }: Heard,
    { exact }: Content,
    run: Run,
    voice: Voice | undefined,
    isBridge: boolean,
  ): number {
    if (voice?.exact !== exact) return 0;
    if (isBridge) return voice.streak;
    if (voice.serial < (this.#ownWords.peek(account) ?? 0)) return 0;
    // The same answer to one new thing after another is no echo: a bridge would bring those back too.
    // A long text is no answer, and its own pieces can look new.
    const isAnswer =
      words.length <= OPENING_WORDS &&
      (this.#echoes.peek(account) ?? 0) < ECHOES &&
      [room.id, run.room.id, ...room.routes.keys()].some((id) => voice.serial < (this.#talk.peek(id) ?? 0));
    return isAnswer ? 0 : voice.streak;
  }
}

const lapsOf = ({ isProgram }: Heard): number => (isProgram ? PROGRAM_LAPS : PERSON_LAPS);

/** How often whoever else set the run off has spoken: Infinity if nobody did. */
function startsFor(voice: Voice | undefined, run: Run): number {
  // Once a voice is suspected, no amount of repeating by the others may let it go round for ever.
  const most = voice?.isSuspect ? Infinity : MOST_STARTS;
  const latest = (voice?.joinedAt ?? Infinity) + RACE_MS;
  const starters = [...run.voices.values()].filter(
    (it) => it !== voice && it.isFirst && it.count <= most && it.joinedAt <= latest,
  );
  return Math.min(...starters.map((it) => it.count));
}

/** Each who joins in later, and says it once, may be answered once more. */
function latecomers({ voices, crowd }: Run): number {
  return crowd + [...voices.values()].filter((it) => !it.isFirst && it.count === 1).length;
}

/** A suspect is also cleared when the others catch up with it, as among several bots that raise the same alert. */
function clear(run: Run, speaker: Voice): Lesson["cleared"] {
  const isCleared = (voice: Voice): boolean =>
    voice === speaker
      ? voice.isIndependent
      : speaker.isFirst && startsFor(voice, run) === speaker.count && voice.streak <= voice.laps * speaker.count;
  return [...run.voices.values()]
    .filter((voice) => voice.isSuspect && voice.withheld.length > 0 && isCleared(voice))
    .map(({ account, withheld }) => {
      run.sources += withheld.length;
      return { account, deliveries: withheld.splice(0) };
    });
}

function newVoice(heard: Heard, isFirst: boolean): Voice {
  const counts = { count: 0, streak: 0, streakSince: 0, exact: 0, serial: 0, withheldPosts: 0 };
  return {
    account: heard.account,
    laps: lapsOf(heard),
    isFirst,
    joinedAt: heard.at,
    isIndependent: false,
    isSuspect: false,
    withheld: [],
    ...counts,
  };
}

/** One account can speak for many people, and some bridges make a new user on each lap, named after the last. */
function voiceKey({ room, account, name }: Heard, run: Run): string {
  const own = `${account} ${sumOf(name)}`;
  return run.voices.size > 0 && !run.voices.has(own) && holdsName(name, run.firstName) ? String(room.id) : own;
}
