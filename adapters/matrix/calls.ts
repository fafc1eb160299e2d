import { LRUCache } from "lru-cache";
import { z } from "zod";
import { type MessageId, messageId, type RoomId } from "../../src/envelope/ids.ts";
import { type Content, lenient, type MatrixEvent, textAt } from "./schemas.ts";

const PARTICIPANT = "org.matrix.msc3401.call.member";
const USUAL_STAY_MS = 4 * 3_600_000;

const staySchema = z.object({ created_ts: lenient(z.number()), expires: lenient(z.number()) });

/** Leaving empties the event, or in the older form its list. */
const isPresent = (content: Content = {}): boolean =>
  Array.isArray(content.memberships) ? content.memberships.length > 0 : textAt(content, "application") !== undefined;

/** Finds the one event that starts a call. A group call has none of its own: it starts with its first participant. */
export class Calls {
  readonly #stays = new LRUCache<RoomId, Map<string, { from: number; until: number }>>({ max: 1000 });

  observe(room: RoomId, { type, state_key: device, content, origin_server_ts: at }: MatrixEvent): void {
    if (type !== PARTICIPANT || device === undefined) return;
    const stays = this.#stays.get(room) ?? new Map();
    const { created_ts: from = at, expires = USUAL_STAY_MS } = staySchema.parse(content);
    if (isPresent(content)) stays.set(device, { from, until: from + expires });
    else stays.delete(device);
    this.#stays.set(room, stays);
  }

  /** An id for the call, if this event starts one. */
  startedBy(room: RoomId, event: MatrixEvent): MessageId | undefined {
    const { content, event_id: id } = event;
    const before = event.unsigned?.prev_content;
    switch (event.type) {
      case "m.call.invite":
        return messageId(`call:${textAt(content, "call_id")?.slice(0, 255) ?? id}`);
      case "im.vector.modular.widgets":
        return /^(m\.)?jitsi$/.test(textAt(content, "type") ?? "") && before?.type !== content.type ? id : undefined;
      case PARTICIPANT: {
        // A stay that is renewed says when it began.
        const isRenewal = isPresent(before) && (content.created_ts !== undefined || "memberships" in content);
        return isPresent(content) && !isRenewal && !this.#isUnderWay(room, event) ? id : undefined;
      }
      // The ring, which is all that shows where participants are not kept in the room's state.
      case "org.matrix.msc4075.rtc.notification":
      case "org.matrix.msc4075.call.notify":
        return this.#isUnderWay(room, event) ? undefined : id;
      default:
        return undefined;
    }
  }

  #isUnderWay(room: RoomId, { state_key: own, origin_server_ts: at }: MatrixEvent): boolean {
    const stays = [...(this.#stays.get(room) ?? [])];
    return stays.some(([device, { from, until }]) => device !== own && from <= at && at < until);
  }
}
