import { z } from "zod";
import { Failure } from "../../src/envelope/failure.ts";
import type { EventSink, Log } from "../../src/envelope/host.ts";
import type { MessageId, RoomId, UserId } from "../../src/envelope/ids.ts";
import { type Api, path } from "./api.ts";
import { isInNamespace } from "./appservice/ghost-ids.ts";
import { absentOn } from "./errors.ts";
import { SENDERS_ONLY } from "./filters.ts";
import {
  type Batch,
  type Content,
  contentSchema,
  eventSchema,
  type MatrixEvent,
  rawEvents,
  readEvents,
} from "./schemas.ts";

const FIRST_LOOK = 10;
const PAGE = 200;

/** Other servers stamp their own events, so one old time alone does not show that the rest are older. */
const OLD_IN_A_ROW = 3;

/** A whole run of them may come from one server with a slow clock. */
const REMOTE_IN_A_ROW = 200;

/** History from before the bot's join may be hidden, and then has no times to stop at. */
const HIDDEN_PAGES = 20;

const pageSchema = z.object({ chunk: rawEvents, state: rawEvents.optional(), end: z.string().optional() });
const childrenSchema = z.object({ chunk: rawEvents, next_batch: z.string().optional() });

export type RelationType = "m.replace" | "m.annotation" | "m.reference";

export interface Page extends Batch {
  /** The token at the page's far side. Absent on the last one. */
  readonly end: string | undefined;
}

/** Tokens. Without one, a range runs to that end of the room. */
export interface Range {
  readonly from?: string;
  readonly to?: string;
}

interface Walk {
  readonly from?: string;
  readonly since: number;
  readonly senders?: readonly UserId[];
  /** Tells the senders whose events are stamped by the same clock as `since`. */
  readonly isLocal?: (sender: string) => boolean;
}

/** Reads what rooms hold. `warn` is told of a history that has no end. */
export function createTimeline(api: Api, log: Log, mostPages: number, warn: EventSink["warn"]) {
  function cutShort(room: RoomId): void {
    warn(`history ${room}`, {
      reason: `the history of ${room} was given up after ${mostPages} pages, so missed messages may not cross`,
      cure: "New messages cross. Tell the homeserver's administrator. This warning stays until a restart.",
    });
  }

  async function fetchPage(
    room: RoomId,
    query: Range & { dir: string; limit: number },
    filter: object,
    signal: AbortSignal,
  ): Promise<Page> {
    const request = { query: { ...query, filter: JSON.stringify(filter) }, signal };
    const { chunk, state, end } = await api.get(path`/v3/rooms/${room}/messages`, pageSchema, request);
    return { events: readEvents(chunk, room, log), state: readEvents(state, room), end };
  }

  return {
    event(room: RoomId, id: MessageId, signal: AbortSignal): Promise<MatrixEvent | undefined> {
      return api
        .call(eventSchema, { signal }, (client) => client.fetchRoomEvent(room, id.toWellFormed()))
        .catch(absentOn(404));
    },

    state(room: RoomId, type: string, key: string, signal: AbortSignal): Promise<Content | undefined> {
      return api
        .call(contentSchema, { signal }, (client) => client.getStateEvent(room, type, key.toWellFormed()))
        .catch(absentOn(404));
    },

    /** One user's edits of an event, reactions to it, or references to it. */
    async children(
      room: RoomId,
      parent: MessageId,
      relation: RelationType,
      sender: string,
      signal: AbortSignal,
    ): Promise<MatrixEvent[]> {
      const found: MatrixEvent[] = [];
      let from: string | undefined;
      let pages = 0;
      do {
        if (++pages > mostPages) throw new Failure("retry", "the list of a message's edits or reactions has no end");
        const page = await api
          .call(childrenSchema, { signal }, (client) =>
            client.fetchRelations(room, parent, relation, null, { from, limit: PAGE }),
          )
          .catch(absentOn(404));
        found.push(...readEvents(page?.chunk, room).filter((event) => event.sender === sender));
        from = page?.next_batch;
      } while (from !== undefined);
      return found;
    },

    /**
     * An empty page is not the end: only one without a token is. At the limit, a read that still finds new events
     * throws, to be resumed from what has been handed in. One that finds none is over.
     */
    async *forwards(room: RoomId, range: Range, signal: AbortSignal): AsyncGenerator<Page> {
      const seen = new Set<MessageId>();
      for (let { from } = range, pages = 1, lastNews = 0; ; pages++) {
        const page = await fetchPage(room, { dir: "f", from, to: range.to, limit: PAGE }, SENDERS_ONLY, signal);
        yield page;
        if (page.end === undefined || page.end === from) return;
        if (seen.size < page.events.reduce((all, event) => all.add(event.event_id), seen).size) lastNews = pages;
        if (pages >= mostPages && lastNews <= pages / 2) return cutShort(room);
        if (pages >= mostPages) throw new Failure("retry", `its history goes on for more than ${pages} pages`);
        from = page.end;
      }
    },

    /** Pages, newest event first, back to the first one that reaches before `since`. */
    async *backwards(room: RoomId, options: Walk, signal: AbortSignal): AsyncGenerator<Page> {
      const filter = { senders: options.senders };
      const isOld = (event: MatrixEvent): boolean => event.origin_server_ts < options.since;
      let { from } = options;
      let oldInARow = 0;
      let pages = 0;
      for (let limit = FIRST_LOOK, hidden = 0; hidden < HIDDEN_PAGES; limit = Math.min(limit * 4, PAGE)) {
        const page = await fetchPage(room, { dir: "b", from, limit }, filter, signal);
        yield page;
        // A ghost's event has its original's time, which says nothing of its neighbours'.
        const dated = page.events.filter(({ sender }) => options.senders || !isInNamespace(sender));
        const oldest = dated.slice(-OLD_IN_A_ROW);
        for (const event of dated) oldInARow = isOld(event) ? oldInARow + 1 : 0;
        const isBorneOut =
          oldInARow >= REMOTE_IN_A_ROW ||
          dated.some((event) => isOld(event) && (options.isLocal?.(event.sender) ?? true));
        const isFarEnough = isBorneOut && oldest.every(isOld);
        if (isFarEnough || page.end === undefined || page.end === from) return;
        if (++pages >= mostPages) return cutShort(room);
        hidden = page.events.length === 0 ? hidden + 1 : 0;
        from = page.end;
      }
    },
  };
}

export type Timeline = ReturnType<typeof createTimeline>;
