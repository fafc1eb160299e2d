import { createHash } from "node:crypto";
import type { Draft, World } from "../simulators/world.ts";
import type { BadMessages } from "./bad-messages.ts";
import type { CalmClock } from "./calm.ts";
import type { Random } from "./random.ts";
import { currentWords, isStock, type PostRecord, type RoomRecord, STOCK_REPLIES } from "./record.ts";

export interface Room extends RoomRecord {
  readonly world: World;
  readonly id: string;
  readonly account: string;
  /** User ids by name. A name is used in one room only. */
  readonly people: ReadonlyMap<string, string>;
}

const EMOJI = ["🎉", "👀", "🚀"];
const RECENT_POSTS = 12;
/** People go back only to posts this young, which is well within the run's catch-up window. */
const RECENT_MS = 20_000;
/** Two bytes a letter, since Slack's limit is in bytes and TrueConf's in characters. */
const PADDING = "я".repeat(180);

/** People who talk at random, and keep a record of it. */
export class Talk {
  readonly counts = {
    posts: 0,
    replies: 0,
    repeated: 0,
    long: 0,
    files: 0,
    edits: 0,
    deletes: 0,
    reactions: 0,
    badTexts: 0,
    badFiles: 0,
    badRuns: 0,
  };
  readonly #random: Random;
  readonly #calm: CalmClock;
  readonly #bad: BadMessages;
  readonly #writtenAt = new Map<PostRecord, number>();
  readonly #placeOfReaction = new Map<object, string>();
  #serial = 0;
  #spells = 0;

  constructor(random: Random, calm: CalmClock, bad: BadMessages) {
    this.#random = random;
    this.#calm = calm;
    this.#bad = bad;
  }

  /** One post in the bridge, and perhaps something done to an earlier one. */
  async step(bridge: readonly Room[]): Promise<void> {
    const random = this.#random;
    const [room, home] = [random.pick(bridge), random.pick(bridge)];
    const earlier = random.pick(this.#recent(home));
    const roll = random.below(100);
    if (earlier && roll < 12) return this.#reply(room, home, earlier);
    if (roll < 24) await this.#repeat(room);
    else if (roll < 28) await this.#share(room);
    else await this.#post(room, this.#words(room));
    if (!earlier || roll < 65) return;
    if (roll < 80) await this.#edit(home, earlier);
    else if (roll < 87) await this.#delete(home, earlier);
    else if (!isStock(earlier)) await this.#react(room, home, earlier);
  }

  /** A plain post that nobody will touch. `beforehand` is given its word. */
  async landmark(room: Room, beforehand?: (word: string) => void): Promise<void> {
    const word = `landmark${++this.#serial}.`;
    beforehand?.(word);
    this.#writtenAt.delete(await this.#post(room, [word]));
  }

  /** What one room never takes: in turn a run of texts and files, a text, and a file. */
  async badSpell(bridge: readonly Room[]): Promise<void> {
    const random = this.#random;
    const room = random.pick(bridge);
    const target = random.pick(bridge.filter((it) => it !== room));
    const run = Array.from({ length: 3 + random.below(4) }, () => random.pick(["text", "text", "file"]));
    const kinds = [run, ["text"], ["file"]][this.#spells++ % 3];
    if (kinds === run) this.counts.badRuns++;
    for (const kind of kinds) {
      this.counts[kind === "text" ? "badTexts" : "badFiles"]++;
      if (kind === "file") await this.#share(room, (name) => this.#bad.spoilFile(name, room, target, bridge));
      else {
        const words = this.#words(room, 0);
        await this.#post(room, words, {}, { failsIn: this.#bad.spoilText(words[0], target) });
      }
    }
    // Nobody mends or deletes the first lone text and file, so that even a short run sees each given up.
    if (kinds !== run && this.#spells <= 3) this.#writtenAt.delete(room.posts.at(-1)!);
  }

  #recent(room: Room): PostRecord[] {
    const isRecent = (post: PostRecord) => Date.now() - (this.#writtenAt.get(post) ?? 0) < RECENT_MS;
    return room.posts.slice(-RECENT_POSTS).filter((post) => !post.deleted && isRecent(post));
  }

  #words(room: Room, longChance = 0.04): string[] {
    const stem = `m${++this.#serial}`;
    if (!this.#random.chance(longChance)) return [`${stem}a`, `${stem}b`];
    this.counts.long++;
    const length = room.platform === "trueconf" ? 20 : 24 + this.#random.below(24);
    return Array.from({ length }, (_, index) => `${stem}w${index}${PADDING}`);
  }

  async #post(
    room: Room,
    words: string[],
    draft: Partial<Draft> = {},
    more: Partial<PostRecord> = {},
  ): Promise<PostRecord> {
    const [author, person] = this.#random.pick([...room.people]);
    const writtenAt = this.#calm.now;
    const id = await room.world.post(room.id, person, { ...draft, text: words.join(" ") });
    const file = draft.file && {
      name: draft.file.name,
      sha256: createHash("sha256").update(draft.file.bytes).digest("hex"),
    };
    const post = { id, author, versions: [words], file, reactions: [], deleted: false, writtenAt, ...more };
    room.posts.push(post);
    this.#writtenAt.set(post, Date.now());
    this.counts.posts++;
    return post;
  }

  async #repeat(room: Room): Promise<void> {
    this.counts.repeated++;
    await this.#post(room, [this.#random.pick(STOCK_REPLIES)]);
  }

  async #share(room: Room, spoil?: (name: string) => PostRecord["failsIn"]): Promise<void> {
    const bytes = Buffer.concat(Array.from({ length: 1 + this.#random.below(100) }, this.#random.bytes));
    const file = { name: `file${++this.#serial}.bin`, mimeType: "application/octet-stream", bytes };
    // On TrueConf a caption is a message of its own.
    const hasCaption = room.platform !== "trueconf" && this.#random.chance(0.5);
    this.counts.files++;
    await this.#post(room, hasCaption ? this.#words(room) : [], { file }, { failsIn: spoil?.(file.name) });
  }

  async #reply(room: Room, home: Room, parent: PostRecord): Promise<void> {
    const id = isStock(parent) ? undefined : await this.#idIn(room, home, parent);
    if (id === undefined) return void (await this.#post(room, this.#words(room)));
    const startsThread = !parent.parent && this.#random.chance(0.5);
    this.counts.replies++;
    await this.#post(room, this.#words(room), startsThread ? { thread: id } : { replyTo: id }, { parent });
  }

  async #edit(room: Room, post: PostRecord): Promise<void> {
    if (currentWords(post).length === 0 || isStock(post)) return;
    const words = this.#words(room, 0.15);
    await room.world.edit(room.id, room.people.get(post.author)!, post.id, words.join(" "));
    post.versions.push(words);
    this.counts.edits++;
  }

  async #delete(room: Room, post: PostRecord): Promise<void> {
    await room.world.remove(room.id, room.people.get(post.author)!, post.id);
    post.deleted = true;
    this.counts.deletes++;
  }

  /** Makes a reaction, or takes it back. */
  async #react(room: Room, home: Room, post: PostRecord): Promise<void> {
    const emoji = this.#random.pick(EMOJI);
    const [person] = room.people.values();
    const earlier = post.reactions.find((it) => it.room === room && it.emoji === emoji);
    if (!room.world.react || earlier?.takenBack) return;
    const id = earlier ? this.#placeOfReaction.get(earlier) : await this.#idIn(room, home, post);
    if (id === undefined) return;
    await room.world.react(room.id, person, id, emoji, !earlier);
    const reaction = earlier ?? { room, emoji, takenBack: false };
    if (earlier) earlier.takenBack = true;
    else post.reactions.push(reaction);
    this.#placeOfReaction.set(reaction, id);
    this.counts.reactions++;
  }

  /** The post or, if it has arrived, its copy. */
  async #idIn(room: Room, home: Room, post: PostRecord): Promise<string | undefined> {
    if (room === home) return post.id;
    const [word] = currentWords(post);
    const copies = (await room.world.messages(room.id)).filter((seen) => seen.fromBridge);
    // A reply that has arrived ahead of it quotes it.
    const own = (text: string) => text.replace(/ wrote “[^”]*”/, "");
    return copies.find((seen) => (word ? own(seen.text).includes(word) : seen.file?.name === post.file?.name))?.id;
  }
}
