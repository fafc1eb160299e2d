import { randomId } from "./accounts.ts";
import type { Homeserver } from "./homeserver.ts";
import { forbidden, invalid, notFound, Refusal } from "./refusal.ts";
import { type Content, Room } from "./room.ts";
import type { Route } from "./route.ts";

const LEVELS = { events_default: 0, state_default: 50, users_default: 0, invite: 0, kick: 50, ban: 50, redact: 50 };
const EVENT_LEVELS = { "m.room.power_levels": 100, "m.room.encryption": 100, "m.room.tombstone": 100 };
const CARRIED_OVER = ["power_levels", "join_rules", "name", "topic", "canonical_alias", "encryption"];

/** Making, finding, entering and leaving rooms, and their state. */
export function roomRoutes(server: Homeserver): Route[] {
  const setState = (room: Room, sender: string, type: string, content: Content) =>
    server.append(room, { type: `m.room.${type}`, sender, state_key: "", content });

  function setMembership(room: Room, sender: string, user: string, membership: string): object {
    const { displayname } = (["join", "invite"].includes(membership) && server.accounts.users.get(user)) || {};
    server.append(room, { type: "m.room.member", sender, state_key: user, content: { membership, displayname } });
    return {};
  }

  function found(creator: string, version: string, predecessor?: object): Room {
    const room = new Room(
      Number(version) >= 12 ? `!${randomId(32)}` : `!${randomId(12)}:${server.name}`,
      Number(version),
    );
    server.rooms.set(room.id, room);
    setState(room, creator, "create", { room_version: version, predecessor });
    setMembership(room, creator, creator, "join");
    return room;
  }

  const joinRule = (room: Room) => room.state("m.room.join_rules")?.content.join_rule;
  const mayJoin = (room: Room, user: string) =>
    joinRule(room) === "public" || ["join", "invite"].includes(room.membership(user));

  const moderation = (action: "invite" | "kick" | "ban", membership: string): Route => ({
    pattern: `POST /v3/rooms/:room/${action}`,
    handle({ session, params, body }) {
      const room = server.room(params.room);
      room.demandLevel(session.user, action);
      if (action === "invite" && ["join", "ban"].includes(room.membership(body.user_id))) {
        throw forbidden(`${body.user_id} is already in the room, or banned from it.`);
      }
      return setMembership(room, session.user, body.user_id, membership);
    },
  });

  return [
    moderation("invite", "invite"),
    moderation("kick", "leave"),
    moderation("ban", "ban"),
    {
      pattern: "POST /v3/createRoom",
      handle({ session: { user }, body }) {
        const room = found(user, body.room_version ?? "12");
        const users = room.version >= 12 ? {} : { [user]: 100 };
        setState(room, user, "power_levels", { ...LEVELS, events: EVENT_LEVELS, users });
        setState(room, user, "join_rules", { join_rule: body.preset === "public_chat" ? "public" : "invite" });
        if (body.name) setState(room, user, "name", { name: body.name });
        if (body.room_alias_name) {
          const alias = `#${body.room_alias_name}:${server.name}`;
          server.aliases.set(alias, room.id);
          setState(room, user, "canonical_alias", { alias });
        }
        for (const guest of body.invite ?? []) setMembership(room, user, guest, "invite");
        return { room_id: room.id };
      },
    },
    {
      pattern: "POST /v3/rooms/:room/upgrade",
      handle({ session: { user }, params, body }) {
        const old = server.room(params.room);
        old.authorise({ type: "m.room.tombstone", sender: user, state_key: "", content: {} });
        const room = found(user, body.new_version, { room_id: old.id });
        for (const type of CARRIED_OVER) {
          const event = old.state(`m.room.${type}`);
          if (event) setState(room, user, type, event.content);
        }
        for (const [alias, id] of server.aliases) if (id === old.id) server.aliases.set(alias, room.id);
        setState(old, user, "tombstone", { body: "This room has been replaced", replacement_room: room.id });
        setState(old, user, "power_levels", {
          ...old.state("m.room.power_levels")?.content,
          events_default: 50,
          invite: 50,
        });
        return { replacement_room: room.id };
      },
    },
    {
      pattern: "GET /v3/directory/room/:alias",
      handle({ params: { alias } }) {
        if (!/^#[^:]*:.+/.test(alias)) throw new Refusal(400, "M_INVALID_PARAM", "Room alias invalid");
        if (!server.aliases.has(alias)) throw notFound(`Room alias ${alias} not found`);
        return { room_id: server.aliases.get(alias), servers: [server.name] };
      },
    },
    {
      pattern: "POST /v3/join/:room",
      handle({ session: { user }, params }) {
        if (!/^[!#]/.test(params.room)) throw invalid(`${params.room} was not legal room ID or room alias`);
        const room = server.rooms.get(server.aliases.get(params.room) ?? params.room);
        if (!room) throw new Refusal(404, "M_UNKNOWN", "Can't join remote room: no servers have been provided.");
        if (room.membership(user) === "ban") throw new Refusal(403, "M_BAD_STATE", "Cannot join user who was banned");
        if (!mayJoin(room, user)) throw forbidden("You are not invited to this room.");
        if (room.membership(user) !== "join") setMembership(room, user, user, "join");
        return { room_id: room.id };
      },
    },
    {
      pattern: "POST /v3/rooms/:room/leave",
      handle: ({ session: { user }, params }) => setMembership(server.room(params.room), user, user, "leave"),
    },
    {
      pattern: "GET /v3/joined_rooms",
      handle: ({ session }) => ({
        joined_rooms: [...server.rooms.values()]
          .filter((it) => it.membership(session.user) === "join")
          .map((it) => it.id),
      }),
    },
    {
      pattern: "GET /v1/room_summary/:room",
      since: 15,
      handle({ session: { user }, params }) {
        const room = server.rooms.get(params.room);
        if (!room || !mayJoin(room, user)) throw notFound("Room not found or is not accessible");
        return {
          room_id: room.id,
          name: room.state("m.room.name")?.content.name,
          encryption: room.state("m.room.encryption")?.content.algorithm,
          join_rule: joinRule(room),
          membership: room.membership(user),
        };
      },
    },
    {
      pattern: "GET /v3/rooms/:room/state",
      handle({ session, params }) {
        const room = server.room(params.room);
        return room.allState(room.horizon(session.user)).map((event) => server.present(room, event, session));
      },
    },
    {
      pattern: "GET /v3/rooms/:room/state/:type/:key",
      handle({ session, params }) {
        const room = server.room(params.room);
        const event = room.state(params.type, params.key, room.horizon(session.user));
        if (!event) throw notFound("Event not found.");
        return event.content;
      },
    },
    {
      pattern: "PUT /v3/rooms/:room/state/:type/:key",
      handle({ session, params: { room: id, type, key }, body }) {
        const room = server.room(id);
        const draft = { type, state_key: key, content: body };
        const isOwnProfile = type === "m.room.member" && key === session.user && room.membership(key) === "join";
        if (isOwnProfile) return { event_id: server.append(room, { ...draft, sender: key }).event_id };
        return { event_id: server.send(session, room, draft) };
      },
    },
    {
      pattern: "PUT /v3/rooms/:room/typing/:user",
      handle({ session: { user }, params, body }) {
        const room = server.room(params.room);
        if (params.user !== user || room.membership(user) !== "join") throw forbidden("Cannot set that typing state");
        if (body.typing) room.typing.add(user);
        else room.typing.delete(user);
        server.advance({ room, typing: true });
        return {};
      },
    },
  ];
}
