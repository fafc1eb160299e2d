import { membersOf, passes, readFilter, readToken } from "./filter.ts";
import type { Homeserver } from "./homeserver.ts";
import { forbidden, Refusal } from "./refusal.ts";
import type { Call, Route } from "./route.ts";

/** Sending events and reading them back. */
export function timelineRoutes(server: Homeserver): Route[] {
  const { quirks } = server;
  const limitOf = (query: URLSearchParams, usual: number) =>
    Math.min(Number(query.get("limit") ?? usual), quirks.pageCap);

  function messages({ session, params, query }: Call): object {
    const room = server.room(params.room);
    const horizon = Math.min(room.horizon(session.user), server.stream.length);
    const filter = readFilter(query);
    if (!/^[bf]$/.test(query.get("dir") ?? "")) throw new Refusal(400, "M_INVALID_PARAM", "dir must be b or f");
    const forwards = query.get("dir") === "f";
    const from = readToken(query.get("from"), "ste") ?? (forwards ? 0 : horizon);
    const to = readToken(query.get("to"), "ste") ?? (forwards ? horizon : 0);
    const start = query.get("from") ?? `t${from}`;
    if (quirks.endlessPages) return { chunk: [], start, end: `t${from + 1}` };
    if (quirks.emptyPages && !start.startsWith("e")) return { chunk: [], start, end: `e${from}` };

    const [low, high] = (forwards ? [from, to] : [to, from]).map((it) => room.countUpTo(Math.min(it, horizon)));
    const page = [];
    for (
      let at = forwards ? low : high - 1;
      at >= low && at < high && page.length < limitOf(query, 10);
      at += forwards ? 1 : -1
    ) {
      if (passes(filter, room.events[at])) page.push(room.events[at]);
    }
    if (page.length === 0) return { chunk: [], start };

    const end = `t${page.at(-1).position - (forwards ? 0 : 1)}`;
    if (quirks.overlappingPages && forwards && low > 0) page.unshift(room.events[low - 1]);
    const members =
      filter.lazy_load_members && quirks.sendsMembers ? membersOf(room, page, page[0].position) : undefined;
    const present = (event) => ({ ...server.present(room, event, session), room_id: room.id });
    return { chunk: page.filter((event) => !event.withheld).map(present), state: members?.map(present), start, end };
  }

  function visibleEvent(
    { session, params }: Call,
    errcode: string,
    hidden = new Refusal(404, errcode, "Event not found."),
  ) {
    const room = server.rooms.get(params.room);
    const event = room?.byId.get(params.event);
    const member = room?.state("m.room.member", session.user);
    const horizon = member?.content.membership === "join" ? Infinity : (member?.position ?? 0);
    if (!room || !event || event.position > horizon) throw new Refusal(404, errcode, "Event not found.");
    const isHidden =
      room.state("m.room.history_visibility", "", event.position)?.content.history_visibility === "joined" &&
      room.state("m.room.member", session.user, event.position)?.content.membership !== "join";
    if (isHidden) throw hidden;
    return { room, event };
  }

  return [
    { pattern: "GET /v3/rooms/:room/messages", operation: "history", handle: messages },
    {
      pattern: "PUT /v3/rooms/:room/send/:type/:transaction",
      operation: "send",
      handle: ({ session, params: { room, type, transaction }, body }) => ({
        event_id: server.send(session, server.room(room), { type, content: body }, transaction),
      }),
    },
    {
      pattern: "PUT /v3/rooms/:room/redact/:event/:transaction",
      operation: "delete",
      handle({ session, params: { room, event, transaction }, body }) {
        const draft = { type: "m.room.redaction", content: body, redacts: event };
        return { event_id: server.send(session, server.room(room), draft, transaction) };
      },
    },
    {
      pattern: "GET /v3/rooms/:room/event/:event",
      handle(call) {
        const { room, event } = visibleEvent(call, "M_NOT_FOUND");
        return { ...server.present(room, event, call.session), room_id: room.id };
      },
    },
    {
      pattern: "GET /v1/rooms/:room/relations/:event/:relation",
      handle(call) {
        const { session, params, query } = call;
        server.room(params.room).horizon(session.user);
        const { room, event } = visibleEvent(
          call,
          "M_UNKNOWN",
          forbidden("You don't have permission to access that event."),
        );
        const hidden = event.redactedBy && params.relation === "m.replace" && !quirks.listsEditsOfRedacted;
        const from = readToken(query.get("from"), "t") ?? Infinity;
        const rest = hidden ? [] : room.children(event.event_id, params.relation).filter((it) => it.position <= from);
        const page = rest.reverse().splice(0, limitOf(query, 5));
        const chunk = page.map((child) => ({ ...server.present(room, child, session), room_id: room.id }));
        return { chunk, next_batch: rest[0] && `t${rest[0].position}` };
      },
    },
  ];
}
