import { hash } from "node:crypto";
import { type UserId, userId } from "../../../src/envelope/ids.ts";

/** Every user of the application service has a name that starts like this. */
export const NAMESPACE = "_chatspan_";

const LONGEST_ID = 255;
const GHOST = new RegExp(`^@${NAMESPACE}([^:-]*)-([^:]*):`);

/** Someone on another platform. */
export interface Person {
  readonly realm: string;
  readonly id: string;
}

export const localpartOf = (user: string): string => user.replace(/^@|:.*$/gs, "");

/** On any server, so it is no proof of whose the user is. */
export const isInNamespace = (user: string): boolean => user.startsWith(`@${NAMESPACE}`);

/** The specification's mapping, except that a hyphen is escaped too: a bare one parts the realm from the id. */
function escaped(text: string): string {
  return Buffer.from(text)
    .toString("latin1")
    .replace(/[^a-z\d.]/g, (byte) =>
      /[A-Z_]/.test(byte) ? `_${byte.toLowerCase()}` : `=${byte.charCodeAt(0).toString(16).padStart(2, "0")}`,
    );
}

function unescaped(text: string): string {
  const bytes = text.replace(/_(.)|=([\da-f]{2})/g, (_, letter?: string, hex = "") =>
    letter ? letter.toUpperCase() : String.fromCharCode(Number.parseInt(hex, 16)),
  );
  return Buffer.from(bytes, "latin1").toString();
}

/** The Matrix user who stands for a person. */
export function ghostOf({ realm, id }: Person, server: string): UserId {
  const spelt = `@${NAMESPACE}${escaped(realm)}-${escaped(id)}:${server}`;
  return userId(spelt.length <= LONGEST_ID ? spelt : `@${NAMESPACE}${hash("sha256", spelt).slice(0, 40)}:${server}`);
}

/** Undefined for a ghost whose id is a hash, and for any other user. */
export function personOf(user: string, server: string): Person | undefined {
  const [, realm, id] = GHOST.exec(user) ?? [];
  const person = realm && id ? { realm: unescaped(realm), id: unescaped(id) } : undefined;
  return person && ghostOf(person, server) === user ? person : undefined;
}
