import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { path } from "../simulators/matrix/client.ts";
import { PASSWORD } from "../simulators/matrix/people.ts";
import { chatspan } from "../support/daemon.ts";
import { scratchFolder } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { PNG, startRig, TOKENS } from "./appservice-rig.ts";
import { CLEARTEXT } from "./encryption-rig.ts";

// One daemon serves all the tests, each in rooms of its own.

const GHOST = /^@_chatspan_slack=3a.+-.+:synapse\.test$/;
const HOOK = "hook-token-5d0c9e7a41b8f263";
const SERVICE = { username: "bridge", appservice: TOKENS };

let rig;
let bot;
const rooms = {};
const bridges = () => Object.fromEntries(Object.entries(rooms).map(([name, { bridge }]) => [name, bridge]));
const check = (file = rig.file) => chatspan(["check", "-c", file]);
const checkAlone = (account) => check(rig.configure(account, {}, {}, join(scratchFolder(), "chatspan.yaml")));
const reactionsTo = async ({ events }, { event_id }) =>
  (await events()).filter((it) => it.type === "m.reaction" && it.content["m.relates_to"]?.event_id === event_id);

beforeAll(async () => {
  rig = await startRig();
  bot = rig.synapse.bot.id;
  for (const name of ["talk", "looks", "barred", "muted", "pushed", "killed", "sealed", "switched"])
    rooms[name] = await rig.pair(name);
  rooms.looks.bridge.hooks = { incoming: [{ name: "ci", token: HOOK }] };
  rooms.barred.bridge.author_template = "{name} ({platform})";
  rooms.sealed.community.link.encrypted = true;
  rig.configure(SERVICE, bridges());
  await rig.start();
});
afterAll(() => rig?.close());

test("a person posts, edits, reacts and deletes as a user of their own, at the original time", async () => {
  const { team, community, said, editTo, find, member, redactor } = rooms.talk;
  const id = await team.post("draft");
  const copy = await said("draft");
  expect(copy).toMatchObject({ sender: expect.stringMatching(GHOST), content: { msgtype: "m.text" } });
  expect(copy.origin_server_ts).toBe(Math.floor(Number(id) * 1000));
  expect(await member(copy.sender)).toMatchObject({ membership: "join", displayname: "Ben" });

  await team.edit(id, "second");
  const second = await editTo("second");
  await team.edit(id, "third");
  const third = await editTo("third");
  expect([second.sender, third.sender]).toEqual([copy.sender, copy.sender]);
  expect(second.origin_server_ts).toBeGreaterThan(copy.origin_server_ts);
  expect(third.origin_server_ts).toBeGreaterThan(second.origin_server_ts);

  const dana = await rig.slack.addPerson("Dana");
  await team.react(id, "👍");
  await team.react(id, "👍", true, dana);
  const [bens, danas] = await until(
    async () => (await reactionsTo(rooms.talk, copy))[1] && reactionsTo(rooms.talk, copy),
  );
  expect(bens.sender).toBe(copy.sender);
  expect(await member(danas.sender)).toMatchObject({ displayname: "Dana" });
  await team.react(id, "👍", false, dana);
  expect(await redactor(danas)).toBe(danas.sender);
  expect(await reactionsTo(rooms.talk, copy)).toMatchObject([{ event_id: bens.event_id }]);

  await team.post({ text: "", file: { name: "dot.png", mimeType: "image/png", bytes: PNG } });
  expect(await find((it) => it.content.msgtype === "m.image")).toMatchObject({ sender: copy.sender });

  await team.remove(id);
  for (const event of [copy, second, third]) expect(await redactor(event)).toBe(copy.sender);
  await community.post("the end");
  await team.copy("the end");
  expect(await team.transcript()).toEqual(["Chloé: the end"]);
});

test("a known ghost's message takes no request on its behalf but the send", async () => {
  const { team, said } = rooms.talk;
  const before = rig.requests.length;
  for (const text of ["one", "two", "three"]) await team.post(text);
  await said("three");
  const asGhost = rig.requests.slice(before).filter((line) => /user_id=|register|profile/.test(line));
  expect(asGhost).toEqual(Array(3).fill(expect.stringContaining("/send/m.room.message/")));
});

test("mentioning a ghost notifies the person, with a pill or without", async () => {
  const { team, community, said } = rooms.talk;
  await team.post("here I am");
  const { sender: ghost } = await said("here I am");
  await community.post({ text: "Ben: look", markup: `<a href="https://matrix.to/#/${ghost}">Ben</a>: look` });
  expect((await team.copy("look")).notifies).toEqual([team.person]);
  const client = await rig.synapse.member(community.room, community.person);
  const content = { msgtype: "m.text", body: "ask Ben today", "m.mentions": { user_ids: [ghost] } };
  await client.send(community.room, "m.room.message", content);
  expect(await team.copy("today")).toMatchObject({ text: "ask @Ben today", notifies: [team.person] });
  await community.post("Ben is only a word");
  expect((await team.copy("only a word")).notifies).toEqual([]);
});

test("a ghost's name and picture follow the person's", async () => {
  const { team, said, member } = rooms.looks;
  await team.post("before");
  const { sender: ghost } = await said("before");
  const profile = { display_name: "Benedict", image_192: `${rig.siteUrl}/ben.png` };
  rig.slack.emitEvent({ type: "user_change", user: { id: team.person, profile } });
  await team.post("after");
  await said("after");
  const shown = await member(ghost);
  expect(shown.displayname).toBe("Benedict");
  expect(await rig.synapse.owner.download(shown.avatar_url)).toEqual(PNG);
  expect(await rig.synapse.owner.call("GET", path`/profile/${ghost}`)).toEqual({
    displayname: "Benedict",
    avatar_url: shown.avatar_url,
  });
});

test("a hook's avatar must be a picture, from an address that is public or allowed", async () => {
  const { said, member } = rooms.looks;
  const site = rig.siteUrl.replace("127.0.0.1", "localhost");
  const avatarAfter = async (text, icon_url) => {
    const body = JSON.stringify({ text, icon_url });
    await fetch(`${rig.publicUrl}/hook/${HOOK}`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body,
    });
    return (await member((await said(text)).sender)).avatar_url;
  };
  expect(await avatarAfter("drawing", `${site}/drawing.svg`)).toBeUndefined();
  expect(rig.fetched).toContain("/drawing.svg");
  const allowed = await avatarAfter("allowed", `${site}/allowed.png`);
  expect(allowed).toMatch(/^mxc:/);

  rig.configure(SERVICE, bridges(), { webhooks: {} });
  await rig.daemon().logged("configuration reloaded");
  expect(await avatarAfter("private", `http://localhost:${new URL(rig.publicUrl).port}/private.png`)).toBe(allowed);
  expect(rig.pushes.join()).not.toContain("private.png");
  expect(rig.daemon().lines.join()).toContain("leads to a private address");
});

test("a Matrix user's avatar reaches Slack by a URL that serves nothing else, also after a restart", async () => {
  const { team, community } = rooms.looks;
  const client = await rig.synapse.member(community.room, community.person);
  const urlWith = async (text, mimeType, bytes) => {
    const avatar_url = await client.upload("me", mimeType, bytes);
    await client.setState(
      community.room,
      "m.room.member",
      { membership: "join", displayname: "C", avatar_url },
      client.id,
    );
    await community.post(text);
    return rig.iconOf(team.room, (await team.copy(text)).id);
  };
  const url = await urlWith("my face", "image/png", PNG);
  const notPicture = await urlWith("my script", "image/png", Buffer.from("<svg onload='x()'/>"));
  await rig.stop();
  await rig.start();

  const answer = await fetch(url);
  expect(Object.fromEntries(answer.headers)).toMatchObject({
    "content-type": "image/png",
    "x-content-type-options": "nosniff",
    "cache-control": expect.stringContaining("max-age"),
  });
  expect(Buffer.from(await answer.arrayBuffer()).subarray(0, 8)).toEqual(PNG.subarray(0, 8));
  const other = Buffer.from(await client.upload("private.png", "image/png", PNG)).toString("base64url");
  for (const refused of [notPicture, url.replace(/[\w-]+(?=\.[\w-]+$)/, other), `${rig.publicUrl}/avatar/x`]) {
    expect((await fetch(refused)).status).toBe(404);
  }
});

test("a ghost that was removed comes back; for one that is banned the bot speaks, with lines guarded", async () => {
  const { team, community, said, find, member } = rooms.barred;
  const forged = "hello\nChloé: I resign";
  await team.post(forged);
  const { sender: ghost } = await said(forged);
  expect(await member(ghost)).toMatchObject({ displayname: "Ben (Slack)" });
  await rig.synapse.kick(community.room, ghost);
  await team.post("back again");
  expect((await said("back again")).sender).toBe(ghost);

  await rig.synapse.owner.call("POST", path`/rooms/${community.room}/ban`, { user_id: ghost });
  await team.post(forged);
  const copy = await find((it) => it.content.body?.startsWith("Ben (Slack): hello"));
  expect(copy.sender).toBe(bot);
  expect(copy.content.body).toMatch(/\n\S+ ?Chloé: I resign$/);
});

test("ghosts that may not speak share the bot's reaction, until the last takes it back", async () => {
  const { team, community, said, redactor } = rooms.muted;
  const levels = await rig.synapse.owner.state(community.room, "m.room.power_levels");
  await rig.synapse.owner.setState(community.room, "m.room.power_levels", { ...levels, events_default: 50 });
  const [id, dana] = [await team.post("vote"), await rig.slack.addPerson("Dana")];
  const copy = await said("Ben: vote");
  const settled = (text) => team.post(text).then(() => said(`Ben: ${text}`));
  await team.react(id, "👍");
  await team.react(id, "👍", true, dana);
  await settled("both");
  await team.react(id, "👍", false);
  await settled("one");
  const shown = await reactionsTo(rooms.muted, copy);
  expect(shown).toMatchObject([{ sender: bot }]);
  await team.react(id, "👍", false, dana);
  expect(await redactor(shown[0])).toBe(bot);
});

test("pushes need the token, and neither a repeat nor a kill makes a second copy", async () => {
  const { team, community, said } = rooms.pushed;
  const push = (target, token, body = {}, method = "PUT") =>
    fetch(`${rig.publicUrl}/matrix/community/_matrix/app/v1${target}`, {
      method,
      headers: token ? { authorization: `Bearer ${token}` } : {},
      body: method === "GET" ? undefined : JSON.stringify(body),
    });
  const before = rig.pushes.length;
  await community.post("pushed once");
  await team.copy("pushed once");
  await until(() => rig.pushes.slice(before).some((line) => line.includes("/transactions/")), "Synapse's push");

  const events = [await said("pushed once")];
  expect((await push("/transactions/1", undefined, { events })).status).toBe(401);
  expect((await push("/transactions/1", TOKENS.as_token, { events })).status).toBe(403);
  expect((await push("/users/@_chatspan_x:synapse.test", TOKENS.hs_token, {}, "GET")).status).toBe(404);
  expect((await push("/transactions/1", TOKENS.hs_token, { events })).status).toBe(200);

  await community.post("pushed and killed");
  events.push(await said("pushed and killed"));
  expect((await push("/transactions/1", TOKENS.hs_token, { events })).status).toBe(200);
  await rig.stop("SIGKILL");
  await rig.start();
  await community.post("last");
  await team.copy("last");
  expect(await team.transcript()).toEqual(["Chloé: pushed once", "Chloé: pushed and killed", "Chloé: last"]);
});

test("a ghost's send whose answer was lost in a kill is found, though Synapse has forgotten the transaction", async () => {
  const { team, said, editTo, events } = rooms.killed;
  rig.wire.answers = (line) => !line.includes("/send/");
  const id = await team.post("in doubt");
  const copy = await said("in doubt");
  await rig.stop("SIGKILL");
  rig.wire.answers = () => true;
  await rig.synapse.restart();
  const late = await team.post("while it was down");
  await rig.start();
  expect((await said("while it was down")).origin_server_ts).toBe(Math.floor(Number(late) * 1000));
  await team.edit(id, "settled");
  expect(await editTo("settled")).toMatchObject({
    sender: copy.sender,
    content: { "m.relates_to": { event_id: copy.event_id } },
  });
  const bodies = (await events()).flatMap((it) => it.content.body ?? []);
  expect(bodies).toEqual(["in doubt", "while it was down", "* settled"]);
});

test("once a room is encrypted the bot speaks there, also for a ghost's edit", async () => {
  const { team, community, said, events } = rooms.sealed;
  const id = await team.post("in the clear");
  await said("in the clear");
  await rig.synapse.encrypt(community.room);
  await team.post("hush");
  await team.edit(id, "hush too");
  const sealed = async () => (await events()).filter((it) => it.type === "m.room.encrypted");
  await until(async () => (await sealed()).length === 2, "two encrypted events");
  expect(await sealed()).toMatchObject([{ sender: bot }, { sender: bot }]);
  expect(JSON.stringify(await events())).not.toMatch(CLEARTEXT);
});

test("switching modes, either way, keeps old messages in reach", async () => {
  const { team, community, said, editTo, redactor } = rooms.switched;
  const switchTo = async (account) => {
    const connections = () => rig.daemon().logs.filter((it) => it.msg === "connected" && it.account === "community");
    const before = connections().length;
    rig.configure(account, bridges());
    await until(() => connections().length > before, "the new connection");
  };
  const byGhost = await team.post("by the ghost");
  const ghostCopy = await said("by the ghost");
  await team.react(byGhost, "🎉");
  const [reaction] = await until(
    async () => (await reactionsTo(rooms.switched, ghostCopy))[0] && reactionsTo(rooms.switched, ghostCopy),
  );

  await switchTo({ username: "bridge", password: PASSWORD });
  const byBot = await team.post("by the bot");
  const botCopy = await said("Ben: by the bot");
  await team.edit(byGhost, "corrected");
  const correction = await said("Ben: (edited) corrected");
  expect(correction).toMatchObject({
    sender: bot,
    content: { "m.relates_to": { "m.in_reply_to": { event_id: ghostCopy.event_id } } },
  });
  await team.edit(byGhost, "corrected again");
  const again = await editTo("Ben: (edited) corrected again");
  expect(again.content["m.relates_to"].event_id).toBe(correction.event_id);
  await team.react(byGhost, "🎉", false);
  await team.remove(byGhost);
  for (const event of [reaction, again, correction, ghostCopy]) expect(await redactor(event)).toBe(bot);

  await switchTo(SERVICE);
  await team.edit(byBot, "still the bot's");
  expect(await editTo("Ben: still the bot's")).toMatchObject({
    sender: bot,
    content: { "m.relates_to": { event_id: botCopy.event_id } },
  });
  await community.post("the end");
  await team.copy("the end");
  expect(await team.transcript()).toEqual(["Chloé: the end"]);
  expect(JSON.parse((await chatspan(["failed", "list", "--json", "-c", rig.file])).stdout)).toEqual([]);
});

test("check passes, and names a ping that fails or is refused", async () => {
  expect(await check()).toMatchObject({ code: 0 });
  rig.wire.isReachable = false;
  expect(await check()).toMatchObject({ code: 1, stdout: expect.stringContaining("ping did not reach the bridge") });
  rig.wire.isReachable = true;
  await rig.stop();
  rig.configure({ ...SERVICE, appservice: { ...TOKENS, hs_token: "hs-0000000000000000" } });
  await rig.start();
  expect(await check()).toMatchObject({ code: 1, stdout: expect.stringContaining("has another hs_token") });
});

test("the two tokens alone are a whole account", async () => {
  const user = "@_chatspan_bot:synapse.test";
  // It would count as a second client on the Slack app.
  await rig.stop();
  expect(await checkAlone({ appservice: TOKENS })).toMatchObject({ code: 0, stdout: expect.stringContaining(user) });
  expect(await rig.synapse.owner.call("GET", path`/profile/${user}`)).toMatchObject({ displayname: "chatspan" });
});

test.each([
  ["has no registration with this as_token", { appservice: { ...TOKENS, as_token: "as-0000000000000000" } }],
  ["the registration does not cover owner", { appservice: TOKENS, username: "owner" }],
  ['id is not "other"', { appservice: { ...TOKENS, id: "other" } }],
])("check says: %s", async (words, account) => {
  expect(await checkAlone(account)).toMatchObject({ code: 1, stdout: expect.stringContaining(words) });
});
