import { LRUCache } from "lru-cache";
import type { Delivery } from "../../../envelope/delivery.ts";
import type { Edit, FileInfo, Post } from "../../../envelope/events.ts";
import type { Problem } from "../../../envelope/failure.ts";
import type { RichText } from "../../../format/tree.ts";
import { holding } from "../../../lib/bounded.ts";
import { describe, roomFields } from "../../../links/titles.ts";
import type { Room } from "../../../links/topology.ts";
import { retryFailed } from "../../../store/deliveries.ts";
import { fileLabel, mapLink } from "../../plan/wording.ts";
import type { Decision, Dependencies } from "../decision.ts";
import {
  type Fingerprint,
  fingerprintOf,
  hashOf,
  MEMORY_MS,
  OPENING_WORDS,
  REMEMBERED_POSTS,
  sumOf,
  textOf,
  type Words,
  wordsOf,
} from "./fingerprint.ts";
import { type Conclusion, type Content, Repeats, type Repetition, RUNAWAY } from "./repeats.ts";
import { Trails } from "./trails.ts";
import { type Wrapping, Wrappings } from "./wrappings.ts";

const MOST_FILES = 10;

const LOOP = "it looks like a loop through another bridge; check that no other bridge links these rooms";

const CIRCLE: Problem = {
  reason: "they come back through another bridge or another chatspan, which makes a loop",
  cure: "Unlink the rooms in one of the two. What is withheld is in `chatspan failed list`.",
};
const LONG_RUN: Problem = {
  reason: `one author has posted the same ${RUNAWAY} times in a row, and all of it is being carried`,
  cure: "If that author is another bridge, this is a loop: unlink the rooms in one of the two.",
};

/** The evidence about one post or edit. */
interface Finding {
  readonly post: Fingerprint;
  readonly wrapping: Wrapping | undefined;
  readonly verdicts: readonly (readonly [Content, Repetition])[];
  /** Other forms in which its copies show it, and in which it may come back. */
  readonly forms: readonly Content[];
  /** What shows a circle, whatever is known of its author. Honest repetition can look like "repeats". */
  readonly proof: "trail" | "wrapping" | "repeats" | undefined;
  /** Its author was already known to close one. */
  readonly isBridge: boolean;
}

/** Withholds messages that go round in a circle, and tells the operator. */
export class LoopGuard {
  readonly trails: Trails;
  readonly #deps: Dependencies;
  readonly #wrappings = new Wrappings();
  readonly #repeats = new Repeats();
  /** When each room, account or way of wrapping was last shown to be part of a circle. */
  readonly #proven = new LRUCache<string | number, number>(holding(REMEMBERED_POSTS));

  constructor(deps: Dependencies) {
    this.#deps = deps;
    this.trails = new Trails(deps.topology);
  }

  /** It learns of the event only once that is accepted, so a redelivered one is not another lap. */
  withholdIfLooping(room: Room, event: Post | Edit, decision: Decision): Decision {
    if (event.standing || !decision.fates.some((fate) => "task" in fate)) return decision;
    const post = fingerprintOf(room, event, this.#deps.clock.monotonic());
    const isProven = (key: string | number): boolean => this.#isProven(key, post.at);
    // An edit of a post that has crossed must cross too, unless that very post keeps growing.
    const isBridge = !post.isEdit && isProven(post.account);
    const byTrail = event.kind === "post" ? this.trails.judge(room, event.trail, post.at) : undefined;
    const { wrapping, words } = this.#wrappings.unwrap(post);
    const { judged, forms } = contentsOf(event, textContent(words, post.exact));
    const verdicts = judged.map((it) => [it, this.#repeats.judge(post, it, isBridge)] as const);
    const isRepeated = verdicts.length > 0 && verdicts.every(([, verdict]) => verdict === "withhold");
    // Where a circle is known, a second way round it needs less proof.
    const isWrapped =
      post.isMarkedOften || (wrapping !== undefined && wrapping.lapsLeft <= (isProven(`room ${room.id}`) ? 1 : 0));
    const proof = byTrail ? "trail" : isWrapped ? "wrapping" : isRepeated && !isBridge ? "repeats" : undefined;
    const isReturned = isBridge && (isRepeated || wrapping?.isNamed || wrapping?.keys.some(isProven));
    return {
      ...decision,
      withheld: byTrail !== "pass on" && (proof || isReturned) ? LOOP : undefined,
      accepted: (deliveries) => this.#learn({ post, wrapping, verdicts, forms, proof, isBridge }, deliveries),
    };
  }

  async #learn(finding: Finding, deliveries: readonly Delivery[]): Promise<void> {
    const { post, wrapping, verdicts, forms, proof, isBridge } = finding;
    const { room, account, at } = post;
    // Also if it is withheld, since the other bridge may carry it on.
    this.#wrappings.remember(post, wrapping);
    const withheld = deliveries.filter((it) => it.reason !== null).map((it) => it.id);
    const remember = (content: Content, repetition: Repetition, isOwnWords: boolean) =>
      this.#repeats.remember(post, content, { copies: deliveries.length, withheld, repetition, isOwnWords, isBridge });
    const runs = verdicts.map(([content, repetition]) => remember(content, repetition, !wrapping?.isNamed));
    for (const form of forms) remember(form, "carry", false);
    if (proof) this.#proven.set(account, at);
    if (proof && proof !== "repeats") {
      const rooms = [room.id, ...room.routes.keys()].map((id) => `room ${id}`);
      for (const key of [...rooms, ...(wrapping?.keys ?? [])]) this.#proven.set(key, at);
    }
    // One lap early, since the other bridge may be an installation that is about to withhold it.
    if (proof || wrapping?.lapsLeft === 1) await this.#tell(room, "loop", "go round in a circle", CIRCLE);
    else if (runs.some((run) => run.isRunaway)) await this.#tell(room, "run", "keep repeating", LONG_RUN);
    const cleared = runs.flatMap((run) => run.cleared);
    if (cleared.length > 0 && !this.#isProven(`room ${room.id}`, at)) await this.#release(room, cleared);
  }

  #isProven(key: string | number, now: number): boolean {
    return now - (this.#proven.peek(key) ?? -Infinity) < MEMORY_MS;
  }

  async #tell(room: Room, topic: string, what: string, problem: Problem): Promise<void> {
    this.#deps.log.warn({ ...roomFields(room), ...problem }, `messages ${what}`);
    await this.#deps.notices.alert(`${topic} ${room.id}`, `Messages in ${describe(room)} ${what}`, problem);
  }

  async #release(room: Room, cleared: Conclusion["cleared"]): Promise<void> {
    for (const { account } of cleared) this.#proven.delete(account);
    const { length: count } = await this.#deps.store.run(retryFailed(cleared.flatMap((it) => it.deliveries)));
    this.#deps.log.info({ ...roomFields(room), count }, "no loop after all: retrying");
  }
}

function textContent(words: Words, exact: number): Content[] {
  return words.length > 0 ? [{ key: sumOf(words.slice(0, OPENING_WORDS)), exact }] : [];
}

function wordedAs(body: RichText): Content[] {
  const text = textOf(body);
  return textContent(wordsOf(text), hashOf(text));
}

/** By its size, since a bridge that uploads it again may give it another name. */
const fileContent = ({ size, name }: FileInfo): Content => ({ key: -1 - hashOf(String(size || name)), exact: 0 });

/** A post with files is judged by them alone: its caption may well be the same each time. */
function contentsOf(event: Post | Edit, text: Content[]): { judged: Content[]; forms: Content[] } {
  if (event.kind === "edit") return { judged: [], forms: text };
  const { files = [], location } = event;
  if (files.length > 0) {
    const judged = files.slice(0, MOST_FILES).map(fileContent);
    return { judged, forms: text.length > 0 ? text : wordedAs(fileLabel(files)) };
  }
  return { judged: location && text.length === 0 ? wordedAs(mapLink(location)) : text, forms: [] };
}
