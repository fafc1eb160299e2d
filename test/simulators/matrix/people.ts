import type { Draft, Seen } from "../world.ts";
import { Client, path, type Transport } from "./client.ts";
import { RoomView, relationOf } from "./view.ts";

export interface RoomOptions {
  /** The local part of an alias. */
  alias?: string;
  public?: boolean;
  version?: string;
  /** False leaves the bots without an invitation. */
  invite?: boolean;
  /** 50 by default, which may pin and moderate. */
  botLevel?: number;
}

/** Every user has this password. */
export const PASSWORD = "correct horse battery";

/** A homeserver's people, over the plain client-server API, so that it drives the simulator and Synapse alike. */
export async function populate(transport: Transport, url: string) {
  const users = new Map<string, Client>();
  const automated = new Set<string>();
  const bots: Client[] = [];
  const views = new Map<string, RoomView>();
  const entries = new Map<string, Promise<unknown>>();
  let registered = 0;

  async function register(username: string, name: string): Promise<Client> {
    const form = { username, password: PASSWORD, auth: { type: "m.login.dummy" } };
    const { user_id, access_token } = await new Client(transport).call("POST", "/register", form);
    const client = new Client(transport, user_id, access_token);
    await client.call("PUT", path`/profile/${user_id}/displayname`, { displayname: name });
    users.set(user_id, client);
    return client;
  }

  const owner = await register("owner", "Owner");
  const invite = (room: string, user_id: string) => owner.call("POST", path`/rooms/${room}/invite`, { user_id });

  /** The person's client, once they are in the room. */
  async function member(room: string, person: string): Promise<Client> {
    const client = users.get(person)!;
    if (client === owner) return client;
    const enter = () => invite(room, person).then(() => client.call("POST", path`/join/${room}`, {}));
    if (!entries.has(room + person)) entries.set(room + person, enter());
    await entries.get(room + person);
    return client;
  }

  function view(room: string): RoomView {
    if (!views.has(room)) views.set(room, new RoomView(owner, room));
    return views.get(room)!;
  }

  async function makeAdmin(room: string, person: string): Promise<void> {
    const levels = await owner.state(room, "m.room.power_levels");
    await owner.setState(room, "m.room.power_levels", { ...levels, users: { ...levels.users, [person]: 50 } });
  }

  const isBot = (user: string): boolean => bots.some(({ id }) => id === user);

  async function addBot(username: string): Promise<Client> {
    const bot = await register(username, "chatspan");
    bots.push(bot);
    for (const room of views.keys()) await invite(room, bot.id);
    return bot;
  }

  const accountOf = (bot: Client) => ({ platform: "matrix", url, access_token: bot.token });
  const bot = await addBot("bridge");
  const msgtypeOf = (person: string): string => (automated.has(person) ? "m.notice" : "m.text");

  return {
    platform: "matrix" as const,
    url,
    account: accountOf(bot),
    /** The first bot, and the creator of every room. */
    bot,
    owner,
    member,
    invite,
    /** The room's events as they travel, without those that were redacted. */
    events: (room: string) => view(room).events(),

    /** Another bot's section under `accounts:`. It is invited to every room. */
    addAccount: async () => accountOf(await addBot(`bridge${++registered}`)),

    /** A new user in no room, who logs in with `PASSWORD`. */
    addUser: (username: string) => register(username, username),

    async addPerson(name: string, options: { bot?: boolean } = {}): Promise<string> {
      const { id } = await register(`${name.toLowerCase().replace(/[^a-z]/g, "") || "person"}${++registered}`, name);
      if (options.bot) automated.add(id);
      return id;
    },

    /** Anyone in it may notify everyone. */
    async createRoom(title: string, options: RoomOptions = {}): Promise<string> {
      const { room_id: room } = await owner.call("POST", "/createRoom", {
        name: title,
        preset: options.public ? "public_chat" : "private_chat",
        room_alias_name: options.alias,
        room_version: options.version,
      });
      const levels = await owner.state(room, "m.room.power_levels");
      for (const { id } of bots) levels.users[id] = options.botLevel ?? 50;
      await owner.setState(room, "m.room.power_levels", { ...levels, notifications: { room: 0 } });
      if (options.invite !== false) for (const { id } of bots) await invite(room, id);
      view(room);
      return room;
    },

    async post(room: string, person: string, draft: Draft): Promise<string> {
      const client = await member(room, person);
      const { text, markup, file } = draft;
      return client.send(room, "m.room.message", {
        msgtype: msgtypeOf(person),
        body: text,
        ...formatted(markup),
        ...(file && {
          msgtype: `m.${/^(image|audio|video)\//.exec(file.mimeType)?.[1] ?? "file"}`,
          body: text || file.name,
          filename: file.name,
          url: await client.upload(file.name, file.mimeType, file.bytes),
          info: { mimetype: file.mimeType, size: file.bytes.length },
        }),
        "m.mentions": mentionsIn(markup),
        "m.relates_to": relationFor(draft),
      });
    },

    async edit(room: string, person: string, id: string, text: string, markup?: unknown): Promise<void> {
      const client = await member(room, person);
      const { content } = await client.call("GET", path`/rooms/${room}/event/${id}`);
      const { msgtype = msgtypeOf(person), url, filename, info } = content;
      await client.send(room, "m.room.message", {
        msgtype,
        body: `* ${text}`,
        "m.new_content": {
          msgtype,
          url,
          filename,
          info,
          body: text,
          ...formatted(markup),
          "m.mentions": mentionsIn(markup),
        },
        "m.relates_to": { rel_type: "m.replace", event_id: id },
      });
    },

    async remove(room: string, person: string, id: string): Promise<void> {
      const client = await member(room, person);
      const { sender } = await client.call("GET", path`/rooms/${room}/event/${id}`);
      await (sender === person ? client : owner).redact(room, id);
    },

    async react(room: string, person: string, id: string, key: string, added: boolean): Promise<void> {
      const client = await member(room, person);
      const mine = (await view(room).events()).find(
        (event) => event.sender === person && relationOf(event).event_id === id && relationOf(event).key === key,
      );
      const relation = { rel_type: "m.annotation", event_id: id, key };
      if (added && !mine) await client.send(room, "m.reaction", { "m.relates_to": relation });
      if (!added && mine) await client.redact(room, mine.event_id);
    },

    /** Pinning takes a moderator, so the person is made one. */
    async pin(room: string, person: string, id: string, pinned: boolean): Promise<void> {
      const client = await member(room, person);
      if (client !== owner) await makeAdmin(room, person);
      const others = ((await client.state(room, "m.room.pinned_events"))?.pinned ?? []).filter((it) => it !== id);
      await client.setState(room, "m.room.pinned_events", { pinned: pinned ? [...others, id] : others });
    },

    makeAdmin,

    /** Renaming takes a moderator, so the person is made one. */
    async renameRoom(room: string, person: string, name: string): Promise<void> {
      const client = await member(room, person);
      if (client !== owner) await makeAdmin(room, person);
      await client.setState(room, "m.room.name", { name });
    },

    /** The person accepts each invitation to a room that the owner is not in, and reads it. */
    async directMessages(person: string): Promise<Seen[]> {
      const client = users.get(person)!;
      const seen: Seen[] = [];
      for (const room of (await bot.call("GET", "/joined_rooms")).joined_rooms.filter((id) => !views.has(id))) {
        if (!(await bot.call("GET", path`/rooms/${room}/state`)).some((it) => it.state_key === person)) continue;
        await client.call("POST", path`/join/${room}`, {});
        seen.push(...(await new RoomView(client, room).messages(isBot)));
      }
      return seen;
    },

    messages: (room: string): Promise<Seen[]> => view(room).messages(isBot),

    kick: (room: string, user_id = bot.id) => owner.call("POST", path`/rooms/${room}/kick`, { user_id }),

    encrypt: (room: string) => owner.setState(room, "m.room.encryption", { algorithm: "m.megolm.v1.aes-sha2" }),

    /** Returns the successor. As with a real upgrade, its members have to be invited or to join again. */
    async upgrade(room: string): Promise<string> {
      return (await owner.call("POST", path`/rooms/${room}/upgrade`, { new_version: "12" })).replacement_room;
    },
  };
}

const formatted = (markup: unknown) =>
  typeof markup === "string" && { format: "org.matrix.custom.html", formatted_body: markup };

function relationFor({ replyTo, thread }: Draft): object | undefined {
  if (thread === undefined) return replyTo === undefined ? undefined : { "m.in_reply_to": { event_id: replyTo } };
  const reply = { "m.in_reply_to": { event_id: replyTo ?? thread }, is_falling_back: replyTo === undefined };
  return { rel_type: "m.thread", event_id: thread, ...reply };
}

/** What a client's composer declares for the pills and the `@room` in its HTML. */
function mentionsIn(markup: unknown): object {
  if (typeof markup !== "string") return {};
  const pills = [...markup.matchAll(/matrix\.to\/#\/((?:@|%40)[^"]+)"/g)].map(([, id]) => decodeURIComponent(id!));
  return { ...(pills.length > 0 && { user_ids: pills }), ...(markup.includes("@room") && { room: true }) };
}
