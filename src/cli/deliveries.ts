import type { Place } from "../links/directory.ts";
import { roomName } from "../links/titles.ts";
import type { Runner } from "../store/db.ts";
import { counted, type Output } from "./output.ts";

// What the commands `queue` and `failed` share.

const PREVIEW_LENGTH = 60;
const MOST_IDS_NAMED = 20;

export interface ListOptions {
  readonly json?: boolean;
  readonly text?: boolean;
}

export const deliveries = ({ length }: readonly number[]): string => counted(length, "delivery", "deliveries");

export const named = (ids: readonly number[]): string =>
  ids.slice(0, MOST_IDS_NAMED).join(", ") + (ids.length > MOST_IDS_NAMED ? ", …" : "");

export const placeCell = (place: Place | null): string => (place ? `${place.account} ${roomName(place)}` : "-");

export const previewCell = (output: Output, text: string | undefined): string[] =>
  text ? [output.shorten(text, PREVIEW_LENGTH)] : [];

export async function audit(store: Runner, command: string, action: string, detail: string): Promise<void> {
  const { noteInAudit } = await import("../store/audit.ts");
  await store.run(noteInAudit({ at: Date.now(), actor: `chatspan ${command}`, address: null, action, detail }));
}
