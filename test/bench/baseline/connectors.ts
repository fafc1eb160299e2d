import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { App, LogLevel, SocketModeReceiver } from "@slack/bolt";
import { FetchHttpApi } from "matrix-js-sdk/lib/http-api/fetch.js";
import { Method } from "matrix-js-sdk/lib/http-api/method.js";
import { TypedEventEmitter } from "matrix-js-sdk/lib/models/typed-event-emitter.js";
import { WebSocket } from "ws";

/** Connects an account, passes on what people say there, and resolves with the way to send. */
type Connector = (
  settings,
  hear: (room: string, text: string) => void,
) => Promise<(room: string, text: string) => Promise<unknown>>;

const slack: Connector = async ({ bot_token: token, app_token: appToken, api_url: slackApiUrl }, hear) => {
  const logLevel = LogLevel.ERROR;
  const receiver = new SocketModeReceiver({ appToken, logLevel, installerOptions: { clientOptions: { slackApiUrl } } });
  const app = new App({ token, receiver, logLevel, convoStore: false, clientOptions: { slackApiUrl } });
  app.message(async ({ message }) => hear(message.channel, message.text));
  await app.start();
  return (channel, text) => app.client.chat.postMessage({ channel, text });
};

const matrix: Connector = async ({ url: baseUrl, access_token }, hear) => {
  const http = new FetchHttpApi(new TypedEventEmitter(), { baseUrl, prefix: "/_matrix/client/v3", onlyData: true });
  const call = (method, path, query?, body?) =>
    http.request(method, path, query, body, { headers: { Authorization: `Bearer ${access_token}` } });
  const { user_id: self } = await call(Method.Get, "/account/whoami");

  async function follow(since: string): Promise<never> {
    for (;;) {
      const sync = await call(Method.Get, "/sync", { since, timeout: 25_000 });
      for (const [room, { timeline }] of Object.entries(sync.rooms.join)) {
        for (const { sender, content } of timeline.events) if (sender !== self) hear(room, content.body);
      }
      since = sync.next_batch;
    }
  }

  void follow((await call(Method.Get, "/sync", { timeout: 0 })).next_batch);
  return (room, body) => {
    const path = `/rooms/${encodeURIComponent(room)}/send/m.room.message/${randomUUID()}`;
    return call(Method.Put, path, undefined, { msgtype: "m.text", body });
  };
};

const trueconf: Connector = async ({ url, token }, hear) => {
  const socket = new WebSocket(`${url}/websocket/chat_bot/`, "json.v1", { perMessageDeflate: false });
  const pending = new Map();
  let lastId = 0;
  const call = (method, payload) =>
    new Promise((resolve) => {
      pending.set(++lastId, resolve);
      socket.send(JSON.stringify({ type: 1, id: lastId, method, payload }));
    });

  socket.on("message", (data) => {
    const { type, id, payload } = JSON.parse(String(data));
    if (type === 2) {
      pending.get(id)();
      pending.delete(id);
    } else {
      socket.send(JSON.stringify({ type: 2, id }));
      hear(payload.chatId, payload.content.text);
    }
  });
  await once(socket, "open");
  await call("auth", { token, tokenType: "JWT" });
  return (chatId, text) => call("sendMessage", { chatId, content: { text, parseMode: "html" } });
};

export const connectors = { slack, matrix, trueconf };
