import type { Delete, Edit, Post } from "../../src/envelope/events.ts";
import { roomId } from "../../src/envelope/ids.ts";

/** The only room of a hook's account. */
export const HOOK_ROOM = roomId("webhook");

/** What one request comes to. It waits in the store for the hook's owner. */
export type Push = readonly (Post | Edit | Delete)[];
