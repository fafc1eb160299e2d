// What people did, as the checker knows it. Nothing here or in the checker comes from the product.

export interface RoomRecord {
  readonly name: string;
  readonly platform: "trueconf" | "slack" | "matrix";
  /** Everything written here, in order. */
  readonly posts: PostRecord[];
  /** For each time that a frozen instance woke, the texts that were sent here before it gave up. A file's is empty. */
  readonly thaws: string[][];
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
