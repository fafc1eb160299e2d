import type { Seen } from "../simulators/world.ts";
import { currentWords, type PostRecord, type RoomRecord } from "./record.ts";

/** One of the bridge's messages, as a reader understands it. */
export interface Reading {
  readonly seen: Seen;
  /** What it carries: each word with its author, a file with its hash, or the line that announces a file. */
  readonly pieces: string[];
  readonly late: boolean;
  /** Marked as a reply whose parent is not here. */
  readonly orphan: boolean;
  /** The name of the file in whose place it stands. */
  readonly missingFile?: string;
  /** It tells an author that their message was not delivered. */
  readonly apology: boolean;
  /** Reactions, where they are shown as a line of text. */
  readonly tally?: Record<string, number>;
}

const LATE = /\(sent \d{4}-\d\d-\d\d \d\d:\d\d UTC\) /;
const ORPHAN = /\(reply\)\s+(?:[>│]?\s*\S+ wrote “[^”]*”)?/;
const TALLY = /(?:^|\n⤷ )((?:\p{Extended_Pictographic} \d+\s*)+)$/u;

const FILE_NOTICE = /^📎 (\S+) (?:\(.*\) )?was not mirrored: \S/;
const APOLOGY = /^⚠️ This message was not delivered to /;

const wordPiece = (author: string, word: string) => `${author}: ${word}`;
const filePiece = ({ name, sha256 }) => `${name} with hash ${sha256}`;

export const labelPiece = ({ author, file }: PostRecord) => `${author}: 📎 ${file?.name}`;

/** What a copy of the post must carry, in order. */
export const piecesOf = (post: PostRecord, words = currentWords(post)) => [
  ...words.map((word) => wordPiece(post.author, word)),
  ...(post.file ? [filePiece(post.file)] : []),
];

export function read(seen: Seen, platform: RoomRecord["platform"]): Reading {
  const counts = TALLY.exec(seen.text)?.[1].matchAll(/(\S+) (\d+)/g);
  const tally = counts && Object.fromEntries([...counts].map(([, emoji, count]) => [emoji, Number(count)]));
  const signed = platform === "slack" ? `${seen.shownName}: ${seen.text}` : seen.text;
  const bare = signed.replace(TALLY, "").replace(LATE, "").replace(ORPHAN, "");
  const [, author = "nobody", body = bare] = /^(\S+):\s(.*)$/s.exec(bare) ?? [];
  const words = body.startsWith("📎") ? [body] : (body.match(/\S+/g) ?? []);
  const pieces = seen.file ? [filePiece(seen.file)] : words.map((word) => wordPiece(author, word));
  const missingFile = FILE_NOTICE.exec(body)?.[1];
  return {
    seen,
    pieces,
    tally,
    missingFile,
    apology: APOLOGY.test(seen.text),
    late: LATE.test(seen.text),
    orphan: ORPHAN.test(seen.text),
  };
}
