import type { Session } from "./accounts.ts";
import { membersOf, passes, readFilter, readToken } from "./filter.ts";
import type { Homeserver } from "./homeserver.ts";
import { serverError } from "./refusal.ts";
import type { Content, Room, StoredEvent } from "./room.ts";
import type { Call, Route } from "./route.ts";

const CACHED_ANSWERS = 16;

export function syncRoute(server: Homeserver): Route {
  const cache = new Map<string, { at: number; answer: object }>();
  return {
    pattern: "GET /v3/sync",
    async handle(call) {
      const key = `${call.session.user} ${call.session.device} ${call.query}`;
      const cached = cache.get(key);
      if (cached && Date.now() - cached.at < server.quirks.syncCacheMs) return cached.answer;
      const answer = await sync(server, call);
      if (answer.next_batch !== call.query.get("since")) cache.set(key, { at: Date.now(), answer });
      if (cache.size > CACHED_ANSWERS) cache.delete(cache.keys().next().value!);
      return answer;
    },
  };
}

async function sync(server: Homeserver, { session, query, headers, signal }: Call) {
  const filter = readFilter(query).room ?? {};
  const deadline = Date.now() + Number(query.get("timeout") ?? 0);
  let since = readToken(query.get("since"), "s");
  for (;;) {
    const rooms = roomsSince(server, session, filter, since);
    const next_batch = `s${server.stream.length}`;
    if (rooms || since === undefined || Date.now() >= deadline || signal?.aborted) return { next_batch, rooms };
    since = server.stream.length;
    await nextAdvance(server, deadline, signal);
    server.accounts.authenticate(headers.authorization);
  }
}

function nextAdvance({ changes }: Homeserver, deadline: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      changes.off("advance", wake);
      signal?.removeEventListener("abort", wake);
      // What happens in the same turn goes into the same answer.
      setImmediate(resolve);
    };
    const timer = setTimeout(wake, deadline - Date.now());
    changes.on("advance", wake);
    signal?.addEventListener("abort", wake);
  });
}

function roomsSince(server: Homeserver, session: Session, filter: Content, since: number | undefined) {
  const entries = since === undefined ? [] : server.stream.slice(since);
  const touched = new Set(since === undefined ? server.rooms.values() : entries.map(({ room }) => room));
  const typedIn = new Set(entries.filter(({ typing }) => typing).map(({ room }) => room));
  let sections: Content | undefined;
  const add = (section: string, room: Room, content: object) => {
    sections ??= {};
    sections[section] ??= {};
    sections[section][room.id] = content;
  };

  for (const room of touched) {
    const member = room.state("m.room.member", session.user);
    if (!member || filter.rooms?.includes(room.id) === false) continue;
    const isNews = member.position > (since ?? 0);
    if (member.content.membership === "join") {
      const typing = { type: "m.typing", content: { user_ids: [...room.typing] } };
      const ephemeral = { events: typedIn.has(room) && passes(filter.ephemeral, typing) ? [typing] : [] };
      add("join", room, { ...timelineOf(server, session, room, filter, since, Infinity), ephemeral });
    } else if (isNews && member.content.membership === "invite") {
      const shown = ["m.room.name", "m.room.canonical_alias", "m.room.encryption"].flatMap(
        (it) => room.state(it) ?? [],
      );
      const events = [...shown, member].map(({ type, state_key, sender, content }) => ({
        type,
        state_key,
        sender,
        content,
      }));
      add("invite", room, { invite_state: { events } });
    } else if (isNews && since !== undefined) {
      add("leave", room, timelineOf(server, session, room, filter, since, member.position));
    }
  }
  return sections;
}

function timelineOf(
  server: Homeserver,
  session: Session,
  room: Room,
  filter: Content,
  since: number | undefined,
  until: number,
) {
  const { quirks } = server;
  const limit = Math.min(filter.timeline?.limit ?? 10, quirks.timelineCap);
  const isNew = since === undefined || room.membership(session.user, since) !== "join";
  const low = room.countUpTo(isNew && quirks.historyOnJoin ? 0 : (since ?? 0));
  const high = room.countUpTo(until);
  // Like Synapse, it counts only after dropping what it withholds, and so may not notice that it left events out.
  const recent = room.events.slice(Math.max(low, high - limit - 1), high).filter((event) => !event.withheld);
  const limited = recent.length > limit || (isNew && quirks.historyOnJoin);
  const timeline = recent.slice(Math.max(0, recent.length - limit)).filter((event) => passes(filter.timeline, event));
  if (quirks.chokesSyncOn && timeline.some(({ content }) => content.body === quirks.chokesSyncOn)) throw serverError();

  const start = Math.min(until, timeline[0] ? timeline[0].position - 1 : server.stream.length);
  const changed = isNew || limited ? room.allState(start).filter((event) => isNew || event.position > since) : [];
  const state = filter.state?.lazy_load_members
    ? [
        ...changed.filter(({ type }) => type !== "m.room.member"),
        ...(quirks.sendsMembers && (isNew || filter.state.include_redundant_members)
          ? membersOf(room, timeline, start)
          : []),
      ]
    : changed;

  const present = (event: StoredEvent) => server.present(room, event, session);
  const events = timeline.flatMap((event) => (server.repeatsEvent() ? [event, event] : event)).map(present);
  return {
    timeline: { events, limited, prev_batch: `t${start}` },
    state: { events: state.filter((event) => passes(filter.state, event)).map(present) },
  };
}
