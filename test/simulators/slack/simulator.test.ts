import { afterAll, expect, it } from "vitest";
import { literalBlocks } from "./blocks.ts";
import { startSlackSimulator } from "./simulator.ts";

const slack = await startSlackSimulator();
const channel = await slack.createRoom("general");
afterAll(slack.close);

async function call(method, args) {
  const headers = { authorization: `Bearer ${slack.account.bot_token}`, "content-type": "application/json" };
  const body = JSON.stringify({ channel, ...args });
  return (await fetch(slack.account.api_url + method, { method: "POST", headers, body })).json();
}

it.each([
  ["no_text", "chat.postMessage", {}],
  ["invalid_blocks", "chat.postMessage", { blocks: literalBlocks("") }],
  ["invalid_blocks", "chat.postMessage", { blocks: Array(51).fill({ type: "divider" }) }],
  ["msg_blocks_too_long", "chat.postMessage", { blocks: literalBlocks("a".repeat(13_001)) }],
  ["invalid_metadata_schema", "chat.postMessage", { text: "a", metadata: { event_type: "a" } }],
  ["channel_not_found", "chat.postMessage", { text: "a", channel: "C0NONE" }],
  ["invalid_arguments", "files.getUploadURLExternal", { filename: "a", length: 0 }],
  ["method_deprecated", "files.upload", {}],
  ["not_allowed_token_type", "apps.connections.open", {}],
])("answers %s to %s", async (error, method, args) => {
  expect(await call(method, args)).toMatchObject({ ok: false, error });
});

it("splits a long post without blocks, and refuses as long an update", async () => {
  const text = "ab ".repeat(1500);
  const { ts } = await call("chat.postMessage", { text });
  expect((await slack.messages(channel)).map((it) => it.text.length)).toEqual([4000, 500]);
  expect((await call("chat.update", { ts, text })).error).toBe("msg_too_long");
});

it("refuses an upload that is not as long as was declared", async () => {
  const { upload_url, file_id } = await call("files.getUploadURLExternal", { filename: "a", length: 5 });
  expect((await fetch(upload_url, { method: "POST", body: "[object FormData]" })).status).toBe(400);
  expect((await call("files.completeUploadExternal", { files: [{ id: file_id }] })).error).toBe("file_not_found");
});
