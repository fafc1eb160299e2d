import type { Mention } from "../../../src/format/tree.ts";

const SIGILS: Readonly<Record<string, string>> = { u: "@", r: "#", roomid: "!" };

/** The user or room that a link leads to. A link to an event leads to neither. */
export function pillTarget(href: string): string | undefined {
  const [, permalink] = /^https?:\/\/matrix\.to\/#\/([^?]+)/i.exec(href) ?? [];
  const [, kind, bare] = /^matrix:(u|r|roomid)\/([^/?#]+)(?:[?#]|$)/.exec(href) ?? [];
  const id = decode(permalink ?? `${SIGILS[kind ?? ""] ?? ""}${bare ?? ""}`);
  // Only the local part of a user id can hold a slash.
  return /^(@[^:]+:[^\s/]+|[#!][^\s/]+)\/?$/.exec(id)?.[1];
}

function decode(id: string): string {
  try {
    return decodeURIComponent(id);
  } catch {
    // Senders need not encode, so a lone % is part of the id.
    return id;
  }
}

/** A pasted address stays a link, so that it can be followed from anywhere. */
export function mentionOf(href: string, label: string): Mention | undefined {
  const id = label === href ? undefined : pillTarget(href);
  if (id === undefined) return undefined;
  const type = id.startsWith("@") ? "user" : "room";
  return { type, id, name: label === id ? "" : label.replace(type === "user" ? /^@/ : /^#/, "") };
}

export function pillAddress(id: string): string {
  return `https://matrix.to/#/${encodeURIComponent(id.toWellFormed()).replaceAll("%40", "@").replaceAll("%3A", ":")}`;
}

/** matrix.to, and the address bar of Element. What follows the room, such as an event's id, is of no use here. */
const WEB_LINK = /^https?:\/\/[^#]*#\/(?:room\/)?([^/?]+)[^?]*(?:\?(.*))?$/i;
const MATRIX_URI = /^matrix:(r|roomid)\/([^/?]+)[^?]*(?:\?(.*))?$/i;

/** A room's id or alias, and the servers through which it can be joined. */
export function readReference(text: string): { target: string; via: string[] } | undefined {
  const reference = text.trim();
  const [, linked, linkQuery] = WEB_LINK.exec(reference) ?? [];
  const [, kind, bare, uriQuery] = MATRIX_URI.exec(reference) ?? [];
  const encoded = linked ?? (kind && `${kind.toLowerCase() === "r" ? "#" : "!"}${bare}`);
  const target = encoded ? decode(encoded) : reference;
  if (!/^[#!]\S+$/.test(target)) return undefined;
  return { target, via: new URLSearchParams(linkQuery ?? uriQuery).getAll("via") };
}
