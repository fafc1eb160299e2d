import { EventEmitter } from "node:events";
import { type Context, createContext, Script } from "node:vm";

/**
 * The operator's regular expressions, with a time limit: one such as `^(\w+\s?)+\?$` can take years on a sentence.
 * They stay JavaScript's own, since no linear-time engine has all its syntax. Only `vm` can interrupt one.
 */

/** Every pattern has a short try before any has a long one, so that a slow one does not keep the others from theirs. */
export const PATTERN_MS = { short: 5, long: 50, message: 100 };
/** For so long after it has run out of time, a pattern has only short tries. */
const SUSPECT_MS = 60_000;
const TRIES = 4;

/** Tells of each pattern that has run out of time, or that a message had no time left for. */
export const slowPatterns = new EventEmitter<{ slow: [source: string] }>().setMaxListeners(0);

interface Pattern {
  readonly source: string;
  readonly expression: RegExp;
  suspectUntil: number;
}

/** A message is tested for each of its routes, and has one allowance for them all. */
interface Subject {
  readonly text: string;
  /** Undefined for a pattern that ran out of time. */
  readonly results: Map<Pattern, boolean | undefined>;
  leftMs: number;
}

const compiled = new Map<string, Pattern>();
const subjects = new WeakMap<object, Subject>();

function patternOf(source: string): Pattern {
  const pattern = compiled.get(source) ?? { source, expression: new RegExp(source, "u"), suspectUntil: 0 };
  compiled.set(source, pattern);
  return pattern;
}

/** Whether any of the patterns matches the message's text; undefined if none did, but time ran out for some. */
export function matchesAny<Message extends object>(
  sources: readonly string[],
  message: Message,
  textOf: (message: Message) => string,
): boolean | undefined {
  const subject = subjects.get(message) ?? { text: textOf(message), results: new Map(), leftMs: PATTERN_MS.message };
  subjects.set(message, subject);
  const { results } = subject;
  const patterns = sources.map(patternOf);
  const isMatched = (): boolean => patterns.some((pattern) => results.get(pattern));
  const untested = (): Pattern[] => (isMatched() ? [] : patterns.filter((pattern) => !results.has(pattern)));
  const now = performance.now();
  const isSuspect = (pattern: Pattern): boolean => pattern.suspectUntil > now;

  const slow = new Set<Pattern>();
  let queue = untested().sort((a, b) => Number(isSuspect(a)) - Number(isSuspect(b)));
  while (queue[0] && subject.leftMs > 0) {
    testInTurn(subject, queue, PATTERN_MS.short);
    // One that was cut off behind others has not had its whole try.
    if (!results.has(queue[0])) slow.add(queue[0]);
    queue = isMatched() ? [] : queue.filter((pattern) => !results.has(pattern) && !slow.has(pattern));
  }
  for (const pattern of slow) {
    if (!isSuspect(pattern) && subject.leftMs > 0 && !isMatched()) testInTurn(subject, [pattern], PATTERN_MS.long);
  }
  const unfinished = untested();
  for (const pattern of unfinished) results.set(pattern, undefined);
  const culprits = unfinished.filter((pattern) => slow.has(pattern));
  for (const pattern of culprits.length > 0 ? culprits : unfinished.slice(0, 1)) {
    if (!isSuspect(pattern) && slow.has(pattern)) pattern.suspectUntil = now + SUSPECT_MS;
    slowPatterns.emit("slow", pattern.source);
  }
  return isMatched() || (patterns.some((pattern) => results.get(pattern) === undefined) ? undefined : false);
}

let sandbox: { readonly script: Script; readonly context: Context } | undefined;

/** Notes results until one is a match or the time is up. Each limit costs a thread, so one serves many patterns. */
function testInTurn(subject: Subject, patterns: readonly Pattern[], ms: number): void {
  sandbox ??= { script: new Script("work()"), context: createContext() };
  const { script, context } = sandbox;
  context.work = () =>
    patterns.some((pattern) => {
      const matches = subject.results.get(pattern) ?? pattern.expression.test(subject.text);
      subject.results.set(pattern, matches);
      return matches;
    });
  // The limit is on the wall clock, and on a busy machine the time may have gone to another process.
  for (let [tries, isOver] = [0, false]; tries < TRIES && !isOver && subject.leftMs > 0; tries++) {
    const timeout = Math.ceil(Math.min(ms, subject.leftMs));
    const before = process.cpuUsage();
    try {
      script.runInContext(context, { timeout });
      isOver = true;
    } catch {
      // It was interrupted, or it overflowed the engine's stack.
    }
    const { user, system } = process.cpuUsage(before);
    subject.leftMs -= (user + system) / 1000;
    isOver ||= (user + system) / 1000 > timeout / 2;
  }
  context.work = undefined;
}
