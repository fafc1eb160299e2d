import { createHmac } from "node:crypto";
import { graphemeStart } from "../../../src/format/characters.ts";
import type { RichText } from "../../../src/format/tree.ts";
import { isSameToken } from "../../../src/lib/hash.ts";

const LONGEST_EXCERPT = 1000;

export type Header = (name: string) => string | undefined;

/** A sender with a shape of its own. */
export interface Service {
  /** The header that proves where a request is from. */
  readonly proof: string;
  /** What that header must hold. */
  expected(secret: string, body: Buffer): string;
  /** Undefined for an event that is not shown. */
  read(json: unknown, header: Header): ServiceMessage | undefined;
}

export interface ServiceMessage {
  readonly body: RichText;
  readonly name?: string;
  /** The same when the sender delivers it again, or edits it. */
  readonly key?: string;
  readonly isEdit?: boolean;
  /** The `key` of the message that it answers. */
  readonly answers?: string;
}

export const signature = (secret: string, body: Buffer | string): string =>
  `sha256=${createHmac("sha256", secret).update(body).digest("hex")}`;

export function isProven(service: Service, secret: string, body: Buffer, header: Header): boolean {
  return isSameToken(header(service.proof) ?? "", service.expected(secret, body));
}

export function excerpt(text: string | null | undefined): string {
  const whole = text?.trim() ?? "";
  return whole.length <= LONGEST_EXCERPT ? whole : `${whole.slice(0, graphemeStart(whole, LONGEST_EXCERPT))}…`;
}
