import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { path } from "../simulators/matrix/client.ts";
import { PASSWORD } from "../simulators/matrix/people.ts";
import { until } from "../support/until.ts";

export const SECRET = "a secret for these tests only";

export const SERVICE = { as_token: "as-0c7e51b9d3a24f68", hs_token: "hs-6d2f90a4c1e8b357" };

/** Four letters alone turn up in base64 by chance. */
export const CLEARTEXT = /hush[ ,."]/;

export const said = (body, more = {}) => ({ msgtype: "m.text", body, ...more });

/** A person with a client of their own. `ask` runs one of the commands in encryption-client.ts. */
export async function startPerson(world, name) {
  const id = await world.addPerson(name);
  const child = fork(join(import.meta.dirname, "encryption-client.ts"), [world.url, id, PASSWORD], {
    execArgv: [],
    serialization: "advanced",
    stdio: ["ignore", "ignore", "ignore", "ipc"],
  });
  const exited = once(child, "exit");
  await Promise.race([
    once(child, "message"),
    exited.then(() => Promise.reject(new Error("The client did not start"))),
  ]);
  const answers = new Map();
  child.on("message", (answer) => answers.get(answer.id)(answer));

  async function ask(command, ...args) {
    const { result, error } = await new Promise((resolve) => {
      answers.set(answers.size + 1, resolve);
      child.send({ id: answers.size, command, args });
    });
    if (error) throw new Error(error);
    return result;
  }

  const contents = new Map();
  async function read(event) {
    if (!contents.get(event.event_id)) contents.set(event.event_id, await ask("read", event));
    return contents.get(event.event_id);
  }

  /** The encrypted events of one sender, as this person reads them. One that cannot be read has no body. */
  async function reads(room, sender) {
    const events = (await stored(world, room)).filter((it) => it.sender === sender && it.content.ciphertext);
    return Promise.all(
      events.map(async (it) => ({ id: it.event_id, session: it.content.session_id, ...(await read(it)) })),
    );
  }

  return {
    id,
    ask,
    reads,
    say: (room, body, more = {}) => ask("send", room, said(body, more)),
    sees: (room, sender, text) =>
      until(
        async () => (await reads(room, sender)).find((it) => it.body?.includes(text)),
        `${name} to read "${text}"`,
      ).catch(async (error) => {
        const bodies = (await reads(room, sender)).map(({ body }) => body?.slice(0, 40));
        throw new Error(`${error.message}, among ${JSON.stringify(bodies)}`);
      }),
    /** Waits until the client would encrypt for this many of the bot's devices. */
    async meets(room, bot, devices = 1) {
      await until(() => ask("encrypts", room), "the client to hear of encryption");
      await ask("startTyping", room);
      await until(async () => (await ask("devicesOf", bot)).length === devices, "the bot's keys");
    },
    close: () => child.kill("SIGKILL") && exited,
  };
}

/** The server's copy of a room. */
export async function stored(world, room) {
  return (await world.owner.call("GET", path`/rooms/${room}/messages?dir=f&limit=1000`)).chunk;
}

/** A bot of one test's own, with a password. */
export async function addBot(world, name) {
  const bot = await world.addUser(name);
  return { bot, account: { platform: "matrix", url: world.url, username: name, password: PASSWORD } };
}

export async function roomFor(world, bot, ...people) {
  const room = await world.createRoom("Secret", { invite: false });
  for (const person of people) await world.member(room, person.id);
  await world.invite(room, bot.id);
  return room;
}
