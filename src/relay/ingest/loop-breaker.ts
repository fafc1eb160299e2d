import type { Post } from "../../envelope/events.ts";
import { writeText } from "../../format/text.ts";

const MEMORY_MS = 60_000;
const REMEMBERED_POSTS = 30;
const LONGEST_COMPARED = 4000;
const WRAPPINGS = 3;
const BOT_REPEATS = 20;

interface Heard {
  readonly at: number;
  readonly name: string;
  readonly text: string;
  readonly wrappings: number;
  readonly repeats: number;
}

export const LOOP = "it looks like a loop through another bridge; check that no other bridge links these rooms";

/**
 * Notices a message that keeps coming back to a room through someone else's bridge. Each lap either wraps the text
 * in its last author's name, or has a bot repeat it exactly. People who repeat themselves do neither.
 */
export class LoopBreaker {
  #recent: Heard[] = [];

  trips(post: Post): boolean {
    const text = writeText(post.body);
    if (text === "" || text.length > LONGEST_COMPARED) return false;
    let wrappings = 0;
    let repeats = 0;
    this.#recent = this.#recent.slice(-REMEMBERED_POSTS).filter((heard) => post.at - heard.at < MEMORY_MS);
    for (const heard of this.#recent) {
      // A redelivered post is not another lap.
      if (heard.at >= post.at || !text.includes(heard.text)) continue;
      if (text === heard.text && post.author.bot) repeats = Math.max(repeats, heard.repeats + 1);
      if (heard.name && text.replace(heard.text, "").includes(heard.name)) {
        wrappings = Math.max(wrappings, heard.wrappings + 1);
      }
    }
    this.#recent.push({ at: post.at, name: post.author.name, text, wrappings, repeats });
    return wrappings >= WRAPPINGS || repeats >= BOT_REPEATS;
  }
}
