import type { Seen } from "../simulators/world.ts";
import { labelPiece, piecesOf, type Reading, read } from "./reading.ts";
import { isStock, type PostRecord, type RoomRecord, rootOf, stemOf } from "./record.ts";
import { type Patience, waitsIn } from "./waiting.ts";

export interface Violation {
  readonly kind:
    | ("lost" | "twice" | "stale" | "undeleted" | "echo" | "unknown" | "order" | "reply" | "reaction")
    /** A good message has been given up, a bad one has not, or a good one has waited long behind a bad one. */
    | ("failed" | "unreported" | "held");
  readonly room: string;
  readonly about: string;
}

interface Origin {
  readonly source: RoomRecord;
  readonly post: PostRecord;
}

const REPEATS = ["twice", "stale", "undeleted"];

/** Compares what one room shows with what people did in the rooms of its bridge. */
export function checkRoom(room: RoomRecord, bridge: readonly RoomRecord[], shown: readonly Seen[], patience: Patience) {
  const check = new RoomCheck(room, bridge, shown);
  const waits = waitsIn(room, bridge, patience);
  const held = waits
    .filter(({ waited, allowed }) => waited > allowed)
    .map(({ post, waited, allowed }): Violation => {
      return { kind: "held", room: room.name, about: `${stemOf(post.versions[0][0])} for ${waited} of ${allowed} ms` };
    });
  return {
    violations: [...check.violations, ...held],
    waits: waits.map(({ waited }) => waited),
    repeats: check.repeats.map((it) => `${room.name}: ${it.seen.text.slice(0, 40)}`),
    frozenRepeats: check.repeats.length,
    ...check.counts,
  };
}

class RoomCheck {
  readonly violations: Violation[] = [];
  readonly counts = { copies: 0, markedLate: 0, failedTexts: 0, fileNotices: 0 };
  readonly #room: RoomRecord;
  readonly #sources: RoomRecord[];
  readonly #origins = new Map<string, Origin>();
  /** The messages that carry each post here, in the room's order. */
  readonly #parts = new Map<PostRecord, Reading[]>();
  /** Which post each message of the room stands for. Stock replies cannot be told apart, and are left out. */
  readonly #posts = new Map<string, PostRecord>();
  readonly #readings: Reading[];
  /** The posts of other rooms that this one must show. */
  readonly #standing: Set<PostRecord>;
  /** Stock replies that a frozen instance repeated, so that it is not known which copy is the extra one. */
  readonly #ambiguous = new Set<string>();
  /** A frozen instance's repeat may be the earlier of the two, and then the bridge's reactions go to the later. */
  readonly repeats: Reading[] = [];
  /** The roots of the threads in which a post written here has been deleted. */
  readonly #brokenThreads: Set<PostRecord>;
  readonly #unspentThaws: string[][];
  readonly #tallyReplies: Map<string | undefined, Reading[]>;

  constructor(room: RoomRecord, bridge: readonly RoomRecord[], shown: readonly Seen[]) {
    this.#room = room;
    this.#brokenThreads = new Set(room.posts.filter((post) => post.deleted).map(rootOf));
    this.#unspentThaws = [...room.thaws];
    this.#sources = bridge.filter((it) => it !== room);
    for (const source of bridge) for (const post of source.posts) this.#learn({ source, post });
    for (const post of room.posts) this.#posts.set(post.id, post);

    this.#standing = new Set(this.#sources.flatMap((source) => source.posts).filter((post) => !post.deleted));
    this.#checkFailures();

    const all = shown.filter((seen) => seen.fromBridge).flatMap((seen) => this.#asFile(read(seen, room.platform)));
    const sort = (it: Reading) => (it.apology ? "apologies" : it.pieces.length > 0 ? "copies" : "tallies");
    const { tallies = [], copies = [], apologies = [] } = Object.groupBy(all, sort);
    const owedApologies = room.posts.filter((post) => post.failsIn && !post.file).length;
    for (const extra of apologies.slice(owedApologies))
      this.#excuse("failed", { ...extra, pieces: [] }, extra.seen.text);
    this.#tallyReplies = Map.groupBy(tallies, (it) => it.seen.replyTo);
    this.#readings = this.#checkCounts(copies);
    this.counts.copies = this.#readings.length;
    this.counts.markedLate = this.#readings.filter((it) => it.late).length;
    this.counts.fileNotices = this.#readings.filter((it) => it.missingFile).length;
    for (const reading of this.#readings) this.#assign(reading);

    for (const source of this.#sources) this.#checkOrder(source);
    for (const [post, parts] of this.#parts) this.#checkParts(post, parts);
    const byId = new Map(shown.map((seen) => [seen.id, seen]));
    for (const post of bridge.flatMap((it) => it.posts)) this.#checkReactions(post, byId.get(post.id));
    for (const extra of [...this.#tallyReplies.values()].flat()) this.#excuse("reaction", extra, extra.seen.text);
  }

  #learn(origin: Origin): void {
    const { post } = origin;
    for (const words of post.versions) for (const piece of piecesOf(post, words)) this.#origins.set(piece, origin);
    if (post.file) this.#origins.set(labelPiece(post), origin);
  }

  #report(kind: Violation["kind"], about: string): void {
    this.violations.push({ kind, room: this.#room.name, about: about.slice(0, 60) });
  }

  /** Each bad text is listed as undelivered, unless its author has edited or deleted it in time. Nothing else is. */
  #checkFailures(): void {
    const posts = this.#sources.flatMap((source) => source.posts);
    const unlisted = new Set(posts.filter((post) => !post.file && post.failsIn?.includes(this.#room)));
    for (const { kind, text, reason } of this.#room.failed) {
      const post = [...unlisted].find(({ versions }) => versions.some(([word]) => stemOf(word) === stemOf(text)));
      if (kind !== "post" || !post) {
        this.#report("failed", `${kind} ${text.slice(0, 20)}: ${reason}`);
        continue;
      }
      unlisted.delete(post);
      this.#standing.delete(post);
      this.counts.failedTexts++;
    }
    for (const post of unlisted)
      if (post.versions.length === 1 && this.#standing.delete(post)) this.#report("unreported", piecesOf(post)[0]);
  }

  /** From here on, the notice for a bad file counts as that file. */
  #asFile(reading: Reading): Reading[] {
    if (!reading.missingFile) return [reading];
    const post = this.#origins.get(reading.pieces[0].replace(/(📎 \S+).*/s, "$1"))?.post;
    if (post?.failsIn?.includes(this.#room)) return [{ ...reading, pieces: piecesOf(post, []) }];
    this.#report("failed", reading.seen.text);
    return [];
  }

  /** Returns the messages that belong here. */
  #checkCounts(readings: Reading[]): Reading[] {
    const owed = new Map<string, number>();
    const standing = this.#sources.flatMap((source) => source.posts).filter((post) => this.#standing.has(post));
    const labels = new Set(standing.filter((post) => post.file).map(labelPiece));
    for (const piece of [...standing.flatMap((post) => piecesOf(post)), ...labels])
      owed.set(piece, (owed.get(piece) ?? 0) + 1);
    // A file that follows late gets a marked line, though its label may have gone ahead.
    const marked = new Set(readings.filter((it) => it.late).map((it) => it.pieces[0]));
    for (const label of labels.intersection(marked)) owed.set(label, 2);

    const belonging = readings.filter((reading) => {
      const extra = reading.pieces.find((piece) => !owed.get(piece));
      if (extra) return this.#excuse(owed.has(extra) ? "twice" : this.#kindOf(extra), reading, extra);
      for (const piece of reading.pieces) owed.set(piece, owed.get(piece)! - 1);
      if (new Set(reading.pieces).size < reading.pieces.length) this.#report("twice", reading.pieces[0]);
      return true;
    });
    for (const [piece, count] of owed) {
      if (count <= 0 || labels.has(piece)) continue;
      this.#report(this.#origins.get(piece)!.post.failsIn?.includes(this.#room) ? "unreported" : "lost", piece);
    }
    return belonging;
  }

  #kindOf(unowed: string): Violation["kind"] {
    const origin = this.#origins.get(unowed);
    if (!origin) return "unknown";
    if (origin.source === this.#room) return "echo";
    return origin.post.deleted ? "undeleted" : "stale";
  }

  /** A message too many is a violation, unless it is the one that a waking instance sent. */
  #excuse(kind: Violation["kind"], reading: Reading, about: string): false {
    const { seen, pieces } = reading;
    const word = seen.file?.name ?? pieces[0]?.split(" ").at(-1) ?? seen.text;
    // A file is sent without any text, or on Slack with a caption that names it.
    const isIt = (text: string) => (text === "" ? !!seen.file || !word : !!word && text.includes(word));
    const thaws = REPEATS.includes(kind) || pieces.length === 0 ? this.#unspentThaws : [];
    const index = thaws.findIndex((texts) => texts.some(isIt));
    if (index < 0) this.#report(kind, about);
    else {
      thaws.splice(index, 1);
      this.#ambiguous.add(about);
      this.repeats.push(reading);
    }
    return false;
  }

  #assign(reading: Reading): void {
    const { post } = this.#origins.get(reading.pieces[0])!;
    if (isStock(post)) return;
    this.#parts.set(post, [...(this.#parts.get(post) ?? []), reading]);
    this.#posts.set(reading.seen.id, post);
  }

  /** Copies stand in the order in which their posts were written. Only a marked one may follow a newer one. */
  #checkOrder(source: RoomRecord): void {
    const written = source.posts.filter((post) => this.#standing.has(post)).map((post) => piecesOf(post)[0]);
    const firstPieces = new Set(written);
    let place = 0;
    for (const { pieces, late, seen, missingFile } of this.#readings) {
      const [piece] = pieces;
      if (this.#ambiguous.has(piece)) continue;
      const { post } = this.#origins.get(piece)!;
      // A file's mark is on a line before it.
      const isFile = Boolean(seen.file ?? missingFile);
      const isMarked = late || (isFile && this.#parts.get(post)?.some((part) => part.late));
      if (!firstPieces.has(piece)) {
        const isOvertaken = isFile && written.slice(0, Math.max(0, place - 1)).includes(piecesOf(post)[0]);
        if (isOvertaken && !isMarked) this.#report("order", piece);
        continue;
      }
      // A marked stock reply could be any of its kind.
      if (isMarked && isStock(post)) continue;
      const found = written.indexOf(piece, place);
      if (found >= 0) place = found + 1;
      else if (!isMarked) this.#report("order", piece);
    }
  }

  #checkParts(post: PostRecord, parts: Reading[]): void {
    const wanted = piecesOf(post);
    // An edit that needs one more part can only add it at the end, behind the file.
    const inOrder = post.versions.length > 1 && post.file ? wanted.slice(0, -1) : wanted;
    const places = parts.flatMap((it) => it.pieces.map((piece) => inOrder.indexOf(piece))).filter((it) => it >= 0);
    if (places.some((place, index) => place < places[index - 1])) this.#report("order", `parts of ${wanted[0]}`);

    const [{ seen, orphan }] = parts;
    const anchor = seen.thread ?? seen.replyTo;
    // A reply to what has just been deleted here becomes a plain message, before the bridge can know to mark it.
    const mayBePlain = !post.parent || orphan || this.#brokenThreads.has(rootOf(post));
    if (anchor === undefined ? !mayBePlain : !post.parent) this.#report("reply", wanted[0]);
    // An anchor that is not known has been deleted since.
    const answered = this.#posts.get(anchor!);
    if (answered && rootOf(answered) !== rootOf(post)) this.#report("reply", wanted[0]);
  }

  #checkReactions(post: PostRecord, original: Seen | undefined): void {
    const repeats = this.repeats.filter((it) => this.#origins.get(it.pieces[0])?.post === post);
    const parts = [...(this.#parts.get(post) ?? []), ...repeats];
    const carriers = this.#posts.get(post.id) === post && original ? [original] : parts.map((it) => it.seen);
    if (post.deleted || carriers.length === 0) return;

    const isTallied = this.#room.platform === "trueconf";
    const replies = carriers.flatMap(({ id }) => this.#tallyReplies.get(id)?.splice(0, 1) ?? []);
    const tallies = [...parts, ...replies].flatMap((it) => Object.entries(it.tally ?? {}));
    const native = carriers.flatMap((seen) => Object.entries(seen.reactions));
    const shown = new Map<string, number>();
    for (const [emoji, count] of [...tallies, ...native.map(([emoji, by]) => [emoji, by.length] as const)])
      shown.set(emoji, (shown.get(emoji) ?? 0) + count);

    for (const emoji of new Set([...shown.keys(), ...post.reactions.map((it) => it.emoji)])) {
      const made = post.reactions.filter((it) => it.emoji === emoji);
      const standing = made.filter((it) => !it.takenBack);
      // Slack's history does not show that a reaction was taken back, so that is lost with its event.
      const possible = made.filter((it) => !it.takenBack || it.room.platform === "slack");
      const [least, most] = [standing, possible].map((reactions) => {
        const foreign = reactions.filter((it) => it.room !== this.#room).length;
        return standing.filter((it) => it.room === this.#room).length + (isTallied ? foreign : Math.min(1, foreign));
      });
      const count = shown.get(emoji) ?? 0;
      if (count < least || count > most) this.#report("reaction", `${count} of ${emoji} on ${piecesOf(post)[0]}`);
    }
  }
}
