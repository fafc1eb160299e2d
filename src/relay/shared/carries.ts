import type { IgnoreReason, Post } from "../../envelope/events.ts";
import { isBlank } from "../../format/tree.ts";
import type { Rules } from "../../links/rules.ts";

/** Why a route that was linked at the time does not carry this post. */
export function objectionTo(post: Post, rules: Rules): IgnoreReason | undefined {
  if (isBlank(post.body) && !post.files?.length) {
    if (!post.location) return "empty";
    if (!rules.mirror.locations) return "switched_off";
  }
  return rules.ignores(post.author, post.body) ? "filtered" : undefined;
}

export const carries = (rules: Rules, post: Post): boolean => objectionTo(post, rules) === undefined;
