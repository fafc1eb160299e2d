import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { createHook, revokeHook } from "../../src/features/hooks/registry.ts";
import { chatspan } from "../support/daemon.ts";
import { scratchFolder } from "../support/scratch.ts";
import { spoken } from "../support/side.ts";
import { until } from "../support/until.ts";
import { from, listener, openDesk, PNG, SECRET, setDesk, signed, TOKEN, WIDGET } from "./desk.ts";

describe("an incoming hook", () => {
  test("does what each curl line of the manual says", async () => {
    const desk = await openDesk();
    const cwd = scratchFolder();
    writeFileSync(join(cwd, "report.txt"), "all well");
    const manual = readFileSync(new URL("../../docs/webhooks.md", import.meta.url), "utf8");
    const urls = { HOOK: `${desk.url}/hook/${TOKEN}`, WIDGET: `${desk.url}/widget/${WIDGET}` };
    const env = { PATH: process.env.PATH, ...urls, SECRET, ID: "" };
    for (const [, script] of manual.matchAll(/```sh\n(.*?)```/gs)) {
      const { stdout } = await promisify(execFile)("sh", ["-c", script], { cwd, env });
      expect(stdout, script).toMatch(/^(ok$|\{"success":true,"messageId"|\{"snapshot")/);
      env.ID ||= JSON.parse(stdout).messageId;
      if (script.includes("PATCH")) await desk.everywhere("Backup verified");
    }
    await desk.settled();
    const transcript = (await desk.stage.slack.copies()).map((it) => it.file?.name ?? spoken(it, "slack"));
    expect(transcript).toEqual([
      "ci: Build 7 passed",
      "ci: Nightly report",
      "report.txt",
      "Deployer: Deploy started",
      "Grafana: Firing\nDisk 91%\nHost: db1",
      "ci: Resolved\nHigh latency",
      "ci: Pipeline #7 passed",
      "ci: Read the plan",
      "ci: acme/app · ana opened the issue #12 Crash at start",
      "ci: The sprint Sprint 4 has started",
      "Ana: Hello from Telegram",
      "build: Build · 🟢 passing\nTests · 12,840\nRollout · 3 / 10 ▰▰▰▱▱▱▱▱▱▱\nBranch · main",
    ]);
    for (const side of desk.stage.sides) expect(await side.copies()).toHaveLength(transcript.length);
  });

  test("keeps a post and its bytes through an outage, posts it once, and then lets the bytes go", async () => {
    const desk = await openDesk({ settings: { webhooks: { allow_addresses: ["127.0.0.1"] } } });
    const { stage } = desk;
    const site = await listener((_request, response) => response.end(PNG));
    const large = Buffer.alloc(2_000_001, "0123456");
    const form = new FormData();
    form.set("text", "two files");
    form.set("image_url", `http://files.test:${site.port}/chart`);
    form.set("file", new Blob([large]), "схема.bin");
    const headers = { "idempotency-key": "run 7" };
    await stage.slack.world.setDown(true);
    const first = await desk.post(form, { headers, url: await desk.standby() });
    expect((await desk.post(form, { headers })).body).toEqual(first.body);
    expect(site.requests).toHaveLength(1);
    await stage.matrix.copy((seen) => seen.file?.name === "схема.bin");
    await stage.relay.tidyAdded();
    await stage.slack.world.setDown(false);
    await desk.settled();
    for (const side of stage.sides) {
      const [, picture, file, ...more] = await side.copies();
      expect(picture.file).toMatchObject({ name: "chart.png", inline: true });
      expect(side.world.fileBytes(side.room, file.id).equals(large)).toBe(true);
      expect(more).toEqual([]);
    }
    await stage.relay.tidyAdded();
    expect(await stage.sql`select from hook_files`).toHaveLength(0);
  });

  test("takes large posts in turn, small ones meanwhile, and none that is overtaken by its revocation", async () => {
    const desk = await openDesk({ settings: { webhooks: { allow_addresses: ["127.0.0.1"] } } });
    const gate = Promise.withResolvers();
    const site = await listener((_request, response) => gate.promise.then(() => response.end(PNG)));
    const { store } = desk.stage.relay;
    const brief = await store.run(
      createHook({ kind: "incoming", name: "brief", bridge: "general", owner: null, room: null }, 0),
    );
    const picture = (token = TOKEN) => desk.send(`/hook/${token}`, { images: [{ url: site.url }] });
    const posts = [picture(brief.token), picture(), picture()];
    await until(() => site.requests.length === 3);
    await store.run(revokeHook(brief.hook.id));
    posts.push(picture(), desk.post({ text: "large", padding: " ".repeat(500_000) }));
    await desk.post({ text: "small" });
    await desk.everywhere("small");
    expect(site.requests).toHaveLength(3);
    expect(await desk.stage.sql`select from hook_posts`).toHaveLength(1);
    gate.resolve();
    expect((await Promise.all(posts)).map((it) => it.status)).toEqual([404, 200, 200, 200, 200]);
  });

  test("changes only its own messages, also under a new token, a new name, and after a restart", async () => {
    const other = { name: "other", token: "another-token-0123456789" };
    const desk = await openDesk({ hooks: { incoming: [{ name: "ci", token: TOKEN }, other] } });
    const { stage } = desk;
    const { messageId: id } = (await desk.post({ content: "v1", username: "Runner" })).body;
    await desk.post({ content: "log", threadId: id });
    const [root, reply] = await Promise.all(["v1", "log"].map(stage.slack.copy));
    expect(reply.thread).toBe(root.id);
    const change = (token, method, text?) => desk.send(`/hook/${token}/messages/${id}`, text && { text }, { method });
    expect((await change(other.token, "PATCH", "stolen")).status).toBe(404);
    expect((await change(other.token, "DELETE")).status).toBe(404);
    expect((await desk.send(`/hook/${other.token}`, { content: "stray", threadId: id })).status).toBe(400);
    const keyed = (token) => desk.send(`/hook/${token}`, { text: "keyed" }, { headers: { "idempotency-key": "1" } });
    const [own, again, foreign] = (await Promise.all([TOKEN, TOKEN, other.token].map(keyed))).map((it) => it.body);
    expect(again).toEqual(own);
    expect(foreign.messageId).not.toBe(own.messageId);

    const connections = stage.sides.map((side) => stage.relay.account(side.link.account));
    stage.config.bridges = { renamed: stage.config.bridges.general };
    await desk.reload((_, setup) => "hook/renamed/ci" in setup.accounts);
    expect(stage.sides.every((side, index) => stage.relay.account(side.link.account) === connections[index])).toBe(
      true,
    );
    await change(TOKEN, "PATCH", "v2");
    await stage.trueconf.copy("Runner: v2");

    const token = "a-rotated-token-0123456789";
    stage.config.bridges.renamed.hooks.incoming[0].token = token;
    await desk.start();
    expect((await change(TOKEN, "DELETE")).status).toBe(404);
    expect((await change(token, "DELETE")).status).toBe(200);
    await stage.slack.gone(root.id);
    expect((await change(token, "PATCH", "v3")).status).toBe(404);
    await desk.settled();
    expect((await stage.trueconf.transcript()).sort()).toEqual(["ci: keyed", "ci: log", "other: keyed"]);
    expect(await stage.failed()).toEqual([]);
  });

  test("notifies only those whom a post asks for, and may", async () => {
    const loud = { name: "loud", token: "loud-token-0123456789", mass_mentions: true };
    const desk = await setDesk({ hooks: { incoming: [{ name: "ci", token: TOKEN }, loud] } });
    const { trueconf, slack, matrix, sides, config } = desk.stage;
    config.people = [{ team: slack.person, community: matrix.person }];
    await desk.start();
    const content = `@<${trueconf.person}> @<${slack.person}> @<UNOBODY1> @all`;
    await desk.post({ content: `silent ${content}` });
    await desk.post({ content: `asked ${content}`, allowedMentions: { parse: ["users", "all"] } });
    await desk.send(`/hook/${loud.token}`, { content: `loud ${content}`, allowedMentions: { parse: ["all"] } });
    await desk.post({ content: "group @<S0OPS>", allowedMentions: { parse: ["roles"] } });
    const notified = async (text) => (await desk.everywhere(text)).map((seen) => seen.notifies);
    expect(await notified("silent")).toEqual([[], [], []]);
    expect(await notified("asked")).toEqual(sides.map((side) => [side.person]));
    expect(await notified("loud")).toEqual([["everyone"], ["everyone"], ["everyone"]]);
    expect((await slack.copy("silent")).text).toBe(`silent ${content}`);
    expect((await slack.copy("asked")).text).toBe("asked @Ana @Ben @<UNOBODY1> @all");
    expect(JSON.stringify((await slack.copy("group")).markup)).toContain('"usergroup_id":"S0OPS"');
  });

  test("counts requests by hook, and by the client that a trusted proxy names", async () => {
    const http = { listen: "127.0.0.1:0", trusted_proxies: ["127.0.0.1"] };
    const desk = await openDesk({ settings: { http, webhooks: { posts_per_minute: 25, requests_per_minute: 27 } } });
    for (let left = 24; left >= 0; left--) {
      const { headers } = await desk.post({ text: "still up" }, from("192.0.2.1"));
      expect([headers.get("x-ratelimit-limit"), headers.get("x-ratelimit-remaining")]).toEqual(["25", `${left}`]);
    }
    const refused = await desk.post({ text: "one more" }, from("192.0.2.1"));
    expect([refused.status, Number(refused.headers.get("retry-after")) > 0]).toEqual([429, true]);
    expect((await desk.send("/hook/guess", "", from("192.0.2.1"))).status).toBe(404);
    expect((await desk.send("/hook/guess", "", from("192.0.2.1"))).status).toBe(429);
    expect((await desk.send("/hook/guess", "", from("192.0.2.2"))).status).toBe(404);
    desk.clock.ahead += 60_000;
    expect((await desk.post({ text: "still up" }, from("192.0.2.1"))).status).toBe(200);
    await desk.settled();
    expect(await desk.stage.matrix.copies()).toHaveLength(26);
  });

  test("follows Telegram's edits and replies, and posts a redelivered event once", async () => {
    const desk = await openDesk();
    const headers = { "x-telegram-bot-api-secret-token": SECRET };
    const update = (kind, message_id, text, more = {}) =>
      desk.send(
        `/hook/${TOKEN}/telegram`,
        { update_id: 1, [kind]: { message_id, chat: { id: 5, title: "News" }, text, ...more } },
        { headers },
      );
    await update("channel_post", 1, "noon");
    await update("channel_post", 1, "noon");
    await update("edited_channel_post", 1, "one o'clock");
    await update("message", 2, "agreed", { reply_to_message: { message_id: 1 } });
    expect(await update("my_chat_member", 3, "")).toMatchObject({ status: 200, body: { success: true } });
    const issue = { action: "closed", repository: { full_name: "a/b" }, issue: { number: 1, title: "Crash" } };
    const proof = { "x-hub-signature-256": signed(issue), "x-github-delivery": "d1" };
    const deliver = (event) =>
      desk.send(`/hook/${TOKEN}/github`, issue, { headers: { ...proof, "x-github-event": event } });
    const answers = await Promise.all(["ping", "issues", "issues"].map(deliver));
    expect(answers.map((it) => it.status)).toEqual([200, 200, 200]);
    await desk.settled();
    const [first, second] = await desk.stage.trueconf.copies();
    expect(await desk.stage.trueconf.transcript()).toEqual([
      "News: one o'clock",
      "News: agreed",
      "ci: a/b · someone closed the issue #1 Crash",
    ]);
    expect(second.replyTo).toBe(first.id);
  });

  test("is created, listed, rotated and revoked from the shell", async () => {
    const desk = await openDesk();
    const hooks = (...args) => chatspan(["hooks", ...args, "-c", desk.stage.path]);
    const tokenIn = ({ stdout }) => /\/hook\/(\w{48})\n$/.exec(stdout)![1];
    const status = async (token, text) => (await desk.send(`/hook/${token}`, { text })).status;
    const first = tokenIn(await hooks("create", "cron", "--bridge", "general"));
    expect(await status(first, "at once")).toBe(200);
    await desk.everywhere("at once");
    const [listed, second] = await Promise.all([hooks("list", "--json"), hooks("rotate", "cron").then(tokenIn)]);
    expect(JSON.parse(listed.stdout).map((it) => it.name)).toEqual(["ci", "build", "cron"]);
    expect([await status(first, "old"), await status(second, "new")]).toEqual([404, 200]);
    await desk.everywhere("new");
    await hooks("revoke", "cron");
    expect(await status(second, "revoked")).toBe(404);
    await until(() => desk.stage.relay.accounts().length === 5);
    const traces = listed.stdout + JSON.stringify(desk.stage.logs) + (await desk.dump());
    for (const token of [first, second, TOKEN]) expect(traces).not.toContain(token);

    const forRoom = tokenIn(await hooks("create", "ops", "--account", "TEAM", "--room", desk.stage.slack.room));
    expect(await status(forRoom, "for a room")).toBe(200);
    await desk.everywhere("for a room");
  });
});
