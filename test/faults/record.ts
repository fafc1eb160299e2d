// What people did, as the checker knows it. Nothing here or in the checker comes from the product.

export interface RoomRecord {
  readonly name: string;
  readonly platform: "trueconf" | "slack" | "matrix";
  /** Everything written here, in order. */
  readonly posts: PostRecord[];
  /** For each time that a frozen instance woke, the texts that were sent here before it gave up. A file's is empty. */
  readonly thaws: string[][];
  /** When it took each of the bridge's messages, oldest first. These times are by the `CalmClock`. */
  readonly sends: number[];
  /** When each text reached it, by its stem. */
  readonly arrivals: Map<string | undefined, number>;
  /** When each bad message was tried here. */
  readonly badTries: Map<string, { readonly first: number; readonly last: number }>;
  /** What the bridge lists as undelivered to this room. */
  failed: readonly { readonly kind: string; readonly text: string; readonly reason?: string }[];
}

export interface PostRecord {
  /** Its id in the room where it was written. */
  readonly id: string;
  readonly author: string;
  /** The words of each version, oldest first. No word is used twice in a run, but for the stock replies. */
  readonly versions: string[][];
  readonly file?: { readonly name: string; readonly sha256: string };
  readonly parent?: PostRecord;
  readonly reactions: ReactionRecord[];
  deleted: boolean;
  readonly writtenAt: number;
  /** The rooms that never get its file or, if it has none, its first version. */
  readonly failsIn?: readonly RoomRecord[];
}

export interface ReactionRecord {
  readonly room: RoomRecord;
  readonly emoji: string;
  takenBack: boolean;
}

/** What people say again and again, word for word. */
export const STOCK_REPLIES = ["ok", "thanks"];

export const currentWords = (post: PostRecord) => post.versions.at(-1)!;
export const isStock = (post: PostRecord) => post.versions.some(([first]) => STOCK_REPLIES.includes(first));
export const rootOf = (post: PostRecord): PostRecord => (post.parent ? rootOf(post.parent) : post);

/** What the words of one version have in common. The words that a reply quotes are not its own. */
export const stemOf = (text = "") => /\b(m|landmark)\d+/.exec(text.replace(/“[^”]*”/, ""))?.[0];
