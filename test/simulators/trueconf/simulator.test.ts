import { once } from "node:events";
import { describe, expect, it, onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { until } from "../../support/until.ts";
import { startTrueconfSimulator } from "./simulator.ts";

async function start(options) {
  const server = await startTrueconfSimulator(options);
  onTestFinished(() => server.close());
  const [room, ana] = [await server.createRoom("Ops"), await server.addPerson("Ana")];
  return { server, room, say: (text) => server.post(room, ana, { text }) };
}

/** A bare client, which acknowledges nothing by itself. */
async function dial(server, { authenticates = true } = {}) {
  const socket = new WebSocket(`${server.url}/websocket/chat_bot/`);
  const frames = [];
  let lastId = 0;
  socket.on("message", (data) => frames.push(JSON.parse(data)));
  await once(socket, "open");
  async function call(method, payload, id = ++lastId) {
    const from = frames.length;
    socket.send(JSON.stringify({ type: 1, id, method, payload }));
    return (await until(() => frames.slice(from).find((frame) => frame.type === 2 && frame.id === id))).payload;
  }
  async function messages() {
    await call("getChats", { count: 1, page: 1 });
    return frames.filter((frame) => frame.method === "sendMessage");
  }
  if (authenticates) await call("auth", { token: server.issueToken(), tokenType: "JWT", receiveUnread: true });
  return { socket, call, messages, texts: async () => (await messages()).map((it) => it.payload.content.text) };
}

describe("the TrueConf simulator", () => {
  it("refuses what the server refuses", async () => {
    const { server, room: chatId } = await start();
    const stranger = await dial(server, { authenticates: false });
    expect(await stranger.call("getChatByID", { chatId })).toEqual({ errorCode: 200 });

    const { call } = await dial(server);
    const send = (text) => call("sendMessage", { chatId, content: { text, parseMode: "html" } });
    expect(await call("getChatByID", { chatId }, 1)).toEqual({ errorCode: 2 });
    expect(await call("getChatHistory", { chatId, count: 5, fromMessageId: null })).toEqual({ errorCode: 399 });
    expect(await call("sendMessage", { chatId, content: { text: "no mode" } })).toEqual({ errorCode: 399 });
    expect(await send('<a href="ftp://example.org">x</a>')).toEqual({ errorCode: 399 });
    expect(await send(" ")).toEqual({ errorCode: 399 });

    await send("a\n  <code>b</code>");
    await send("x".repeat(5000));
    expect((await server.messages(chatId)).map((message) => message.markup)).toEqual(["a b", "x".repeat(4096)]);
  });

  it.each([
    [{}, ["1", "3"]],
    [{ ackReadsEarlier: true }, ["3"]],
    [{ resendsUnacknowledged: false }, []],
  ])("with %j replays %j once the second of three is acknowledged", async (quirks, replayed) => {
    const { server, say } = await start({ quirks });
    const first = await dial(server);
    for (const text of ["1", "2", "3"]) await say(text);
    first.socket.send(JSON.stringify({ type: 2, id: (await first.messages())[1].id }));
    await first.messages();
    expect(await (await dial(server)).texts()).toEqual(replayed);
  });

  it("doubles and drops events when told to", async () => {
    const { server, say } = await start();
    const client = await dial(server);
    const fates = ["duplicate", "drop"];
    server.interceptEvents(() => fates.shift());
    for (const text of ["1", "2", "3"]) await say(text);
    expect(await client.texts()).toEqual(["1", "1", "3"]);
  });

  it("closes a connection that does not acknowledge", async () => {
    const { server } = await start({ quirks: { closeCode: 1011 } });
    const { socket } = await dial(server);
    server.settings.ackTimeoutMs = 0;
    expect((await once(socket, "close"))[0]).toBe(1011);
  });
});
