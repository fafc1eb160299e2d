import { PLATFORMS } from "../../adapters/registry.ts";

/** What a pasted id or link may mean. */
export interface MessageReference {
  /** A message's id on its platform. */
  readonly nativeId: string;
  /** Our own id for it. */
  readonly id?: number;
  /** Where a platform's ids are unique only within a room. */
  readonly room?: string;
}

export function readMessageReference(pasted: string): MessageReference {
  const text = pasted.trim().replace(/^<(.*)>$/, "$1");
  const linked = PLATFORMS.map((platform) => platform.readLink?.(text)).find(Boolean);
  if (linked) return linked;
  return { nativeId: text, ...(/^\d+$/.test(text) && Number.isSafeInteger(Number(text)) && { id: Number(text) }) };
}
