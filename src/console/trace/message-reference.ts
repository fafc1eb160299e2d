import { unescape as percentDecode } from "node:querystring";

/** What a pasted id or link may mean. */
export interface Clue {
  /** A message's id on its platform. */
  readonly nativeId: string;
  /** Our own id for it. */
  readonly id?: number;
  /** Slack's ids are unique only within a channel. */
  readonly room?: string;
}

export function readClue(pasted: string): Clue {
  const text = pasted.trim().replace(/^<(.*)>$/, "$1");
  const [, room, seconds, micros] = /\/archives\/(\w+)\/p(\d+)(\d{6})\b/.exec(text) ?? [];
  if (room) return { nativeId: `${seconds}.${micros}`, room };
  // matrix.to and the web clients: #/ROOM/$EVENT
  const [, event] = /#\/(?:room\/)?[^/]+\/((?:\$|%24)[^?]+)/.exec(text) ?? [];
  if (event) return { nativeId: percentDecode(event) };
  const [, bare] = /^matrix:[^?]*\/e\/([^?]+)/.exec(text) ?? [];
  if (bare) return { nativeId: `$${percentDecode(bare)}` };
  return { nativeId: text, ...(/^\d+$/.test(text) && Number.isSafeInteger(Number(text)) && { id: Number(text) }) };
}
