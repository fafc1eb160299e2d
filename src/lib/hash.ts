import { hash, timingSafeEqual } from "node:crypto";
import type { Post } from "../envelope/events.ts";
import type { RichText } from "../format/tree.ts";

/** 48 bits: enough to tell one version of a message from the next. */
export function digest(value: unknown): number {
  const json = JSON.stringify(value);
  // A replacer makes it several times slower.
  const content = json.includes('"name":') ? JSON.stringify(value, withoutNames) : json;
  return Number.parseInt(hash("sha1", content).slice(0, 12), 16);
}

/** A mentioned person's name can change, or fail to be looked up, without the message having been edited. */
function withoutNames(this: object, key: string, value: unknown): unknown {
  return key === "name" && "id" in this ? undefined : value;
}

export function contentHash(content: { readonly body: RichText } & Pick<Post, "tone">): number {
  return digest([content.body, content.tone]);
}

/** Takes the same time whatever is offered. */
export const isSameToken = (offered: string, token: string): boolean =>
  timingSafeEqual(hash("sha256", offered, "buffer"), hash("sha256", token, "buffer"));
