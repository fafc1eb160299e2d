import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { OAUTH_APPLICATION, SCOPELESS_APPLICATION } from "../simulators/trueconf/accounts.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { until } from "../support/until.ts";
import { pythonWith } from "./python.ts";

const BYTES = Buffer.from(Array.from({ length: 70_000 }, (_, index) => index % 251));
const SHA256 = createHash("sha256").update(BYTES).digest("hex");
const upload = (name) => ({ name, base64: BYTES.toString("base64") });

let python;
beforeAll(async () => {
  python = await pythonWith(join(import.meta.dirname, "requirements-trueconf.txt"));
});

async function startClient(server, overrides = {}) {
  const { hostname, port } = new URL(server.url);
  const { username, password } = server.account;
  const login = { server: hostname, web_port: Number(port), username, password, ...overrides };
  // Without the environment, so that no proxy setting leads it elsewhere.
  const child = spawn(python, [join(import.meta.dirname, "trueconf_client.py"), JSON.stringify(login)], { env: {} });
  const closed = once(child, "close");
  const lines = [];
  let complaints = "";
  let calls = 0;
  child.stderr.on("data", (chunk) => {
    complaints += chunk;
  });
  createInterface(child.stdout).on("line", (line) => lines.push(JSON.parse(line)));

  const greeting = () => lines.find((line) => line.me);
  await until(() => greeting() || child.exitCode !== null, "the client to log in", 50_000);
  if (!greeting()) await closed.then(() => Promise.reject(new Error(complaints)));
  return {
    me: greeting().me,
    complaints: () => complaints,
    contacted: () => [...new Set(lines.flatMap((line) => line.contacted ?? []))],
    hears: async (matches) => (await until(() => lines.find((line) => line.event && matches(line.event)))).event,
    async call(method, parameters = {}) {
      const id = ++calls;
      child.stdin.write(`${JSON.stringify({ id, method, arguments: parameters })}\n`);
      const answer = await until(() => lines.find((line) => line.id === id), method);
      if (answer.error) throw new Error(answer.error);
      return answer.result;
    },
    async stop() {
      child.stdin.end();
      await closed;
    },
  };
}

describe("TrueConf's own client, against the simulator", () => {
  let server, client, ana, room, missed;
  const hearsMessage = (id) => client.hears((event) => event.class === "Message" && event.message_id === id);
  const seen = async (id) => (await server.messages(room)).find((message) => message.id === id);

  beforeAll(async () => {
    server = await startTrueconfSimulator({ maxFileSize: 1_000_000, extensions: { mode: "block", list: ["exe"] } });
    ana = await server.addPerson("Ana Lind");
    room = await server.createRoom("Ops");
    missed = await server.post(room, ana, { text: "while you were out" });
    client = await startClient(server, { receive_system_messages: true });
  });

  afterAll(async () => {
    await client?.stop();
    await server.close();
  });

  it("logs in with a password, and is told what it missed", async () => {
    expect(client.me).toBe(server.bot.id);
    expect((await hearsMessage(missed)).content.text).toBe("while you were out");
  });

  it("sends, replies, edits and deletes", async () => {
    const text = "<b>Ana</b>: a &lt; b<br>привет";
    const { message_id } = await client.call("send_message", { chat_id: room, text, parse_mode: "html" });
    expect(await seen(message_id)).toMatchObject({ text: "Ana: a < b\nпривет", fromBridge: true });

    const reply = await client.call("send_message", { chat_id: room, text: "<yes>", reply_message_id: message_id });
    expect(await seen(reply.message_id)).toMatchObject({ text: "<yes>", replyTo: message_id });

    await client.call("edit_message", { message_id, text: "changed" });
    expect(await seen(message_id)).toMatchObject({ text: "changed", edited: true });

    await client.call("remove_message", { message_id, for_all: true });
    expect(await seen(message_id)).toBeUndefined();
    await expect(client.call("get_message_by_id", { message_id })).rejects.toThrow("Message not found");
  });

  it("receives posts, replies, edits and deletes", async () => {
    const first = await server.post(room, ana, { text: "a < b" });
    expect(await hearsMessage(first)).toMatchObject({
      author: { id: ana },
      chat: { chat_id: room },
      content: { text: "a &lt; b", parse_mode: "html" },
    });
    const reply = await server.post(room, ana, { text: "so", replyTo: first });
    expect(await hearsMessage(reply)).toMatchObject({ reply_message_id: first, reply_message: { message_id: first } });

    await server.edit(room, ana, first, "a > b");
    expect((await client.hears((event) => event.class === "EditedMessage")).content.text).toBe("a &gt; b");
    await server.remove(room, ana, first);
    const removal = await client.hears((event) => event.class === "RemovedMessage");
    expect(removal).toMatchObject({ message_id: first, removed_by: { id: ana } });
  });

  it("sends a file with a caption as a reply, and a photo with its preview", async () => {
    const parameters = { chat_id: room, file: upload("схема 1.pdf"), caption: "the plan", reply_message_id: missed };
    const document = await client.call("send_document", parameters);
    expect(await seen(document.caption_message_id)).toMatchObject({ text: "the plan" });
    expect(await seen(document.message_id)).toMatchObject({
      replyTo: missed,
      file: { name: "схема 1.pdf", mimeType: "application/pdf", sha256: SHA256, inline: false },
    });

    const photo = await client.call("send_photo", { chat_id: room, file: upload("a.png"), preview: upload("b.png") });
    expect((await seen(photo.message_id)).file).toMatchObject({ sha256: SHA256, inline: true });
  });

  it("obeys the upload limits that it was told at login", async () => {
    await client.hears((event) => event.class === "ChangedFileUploadLimits");
    const blocked = client.call("send_document", { chat_id: room, file: upload("setup.exe") });
    await expect(blocked).rejects.toThrow("InvalidFileExtensionError");
  });

  it("waits for a file that is announced before it is there, and downloads it", async () => {
    const file = { name: "notes.pdf", mimeType: "application/pdf", bytes: BYTES };
    const id = await server.post(room, ana, { text: "", file, uploading: true });
    const { content } = await hearsMessage(id);
    expect(content).toMatchObject({ file_name: "notes.pdf", file_size: BYTES.length });

    const methods = [];
    server.intercept(({ method }) => void methods.push(method));
    const download = client.call("download_file_by_id", { file_id: content.file_id });
    await until(() => methods.includes("subscribeFileProgress"));
    server.setFileState(room, id, "ready");
    expect(await download).toBe(BYTES.toString("base64"));
  });

  it("understands forwards, locations, surveys and voice messages", async () => {
    const contentOf = async (id) => (await hearsMessage(id)).content;
    const forward = server.forward(room, ana, missed);
    const original = { class: "ForwardMessage", author: { id: ana }, content: { text: "while you were out" } };
    expect(await contentOf(forward)).toMatchObject(original);
    expect(await contentOf(server.forward(room, ana, forward))).toMatchObject({ ...original, type: 201 });

    const place = { latitude: 59.4, longitude: 24.7, title: "Office" };
    expect(await contentOf(server.postLocation(room, ana, place))).toMatchObject({ class: "Location", ...place });
    expect(await contentOf(server.postSurvey(room, ana, "Lunch?"))).toMatchObject({ title: "Lunch?" });
    expect(await contentOf(server.postVoice(room, ana, BYTES, 1500))).toMatchObject({ class: "Voice", duration: 1500 });
  });

  it("follows a chat's life, live and in history", async () => {
    const chat = await server.createRoom("Before");
    const hears = (name) => client.hears((event) => event.class === name && event.chat_id === chat);
    server.addMember(chat, ana);
    server.setRole(chat, ana, "admin");
    server.renameRoom(chat, ana, "After");
    await server.post(chat, ana, { text: "bye" });
    server.removeMember(chat, ana);
    expect(await hears("AddedChatParticipant")).toMatchObject({ user_id: ana });
    expect(await hears("ChangedParticipantRole")).toMatchObject({ role: "admin" });
    expect(await hears("EditedChatTitle")).toMatchObject({ title: "After" });
    expect(await hears("RemovedChatParticipant")).toMatchObject({ user_id: ana });

    const { messages } = await client.call("get_chat_history", { chat_id: chat, count: 10 });
    expect(messages.map((message) => message.type)).toEqual([2, 200, 21, 110, 1]);
    server.clearHistory(chat);
    expect(await hears("ClearedChatHistory")).toMatchObject({ for_all: true });
    server.removeRoom(chat);
    expect(await hears("RemovedChat")).toMatchObject({ chat_id: chat });
  });

  it("reads chats, people and single messages, and shows that it types", async () => {
    const chat_id = room;
    expect((await client.call("get_chats")).chats).toContainEqual(expect.objectContaining({ chat_id, title: "Ops" }));
    expect(await client.call("get_chat_by_id", { chat_id })).toMatchObject({ chat_type: 2 });
    expect(await client.call("get_chat_participant", { chat_id, user_id: "bridge" })).toMatchObject({ role: "user" });
    const { participants } = await client.call("get_chat_participants", { chat_id, page_size: 10, page_number: 1 });
    expect(participants.map((it) => it.user_id)).toContain(ana);
    expect(await client.call("get_user_display_name", { user_id: ana })).toMatchObject({ display_name: "Ana Lind" });
    expect(await client.call("get_message_by_id", { message_id: missed })).toMatchObject({ chat_id, is_edited: false });
    expect(await client.call("send_chat_activity", { chat_id, activity_type: "typing" })).toMatchObject({ chat_id });
  });

  it("has understood and acknowledged every notification, and contacted nothing else", async () => {
    await until(() => server.unacknowledged() === 0);
    expect(client.complaints()).not.toContain("Failed to");
    expect(client.contacted()).toEqual([new URL(server.url).host]);
  });
});

describe("TrueConf's own client, logging in", () => {
  let server;
  beforeAll(async () => {
    server = await startTrueconfSimulator();
  });
  afterAll(() => server.close());

  it("logs in through an OAuth application", async () => {
    server.settings.passwordLogin = false;
    const client = await startClient(server, { client_id: OAUTH_APPLICATION });
    await client.stop();
    expect(client.me).toBe(server.bot.id);
  });

  it.each([
    ["InvalidGrantError", true, { password: "wrong" }],
    ["PasswordAuthDisabledError", false, {}],
    ["OAuthMissingScopeError", false, { client_id: SCOPELESS_APPLICATION }],
  ])("recognises the refusal that it calls %s", async (error, passwordLogin, overrides) => {
    server.settings.passwordLogin = passwordLogin;
    await expect(startClient(server, overrides)).rejects.toThrow(error);
  });
});
