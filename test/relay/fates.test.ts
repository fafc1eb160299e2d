import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { traceMessages } from "../../src/console/trace.ts";
import { accountOf, createHook, revokeHook } from "../../src/features/hooks/registry.ts";
import { plain } from "../../src/format/tree.ts";
import { backUp, readEntries } from "../../src/operator/backup.ts";
import { tidy } from "../../src/relay/housekeeping.ts";
import { takeHistory } from "../../src/relay/inbound/history.ts";
import { trimIgnored } from "../../src/store/ignored.ts";
import { addToInbox } from "../../src/store/inbox.ts";
import { setDesk } from "../hooks/desk.ts";
import { scratchFolder } from "../support/scratch.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { inject } from "./stage.ts";

const HOUR = 3_600_000;
const DEE = { id: "@dee:example.org", name: "Dee" };

/** Events are handed in as Matrix's adapter would. `annex` hears that room through a bridge with other rules. */
async function byHand() {
  const desk = await setDesk({
    settings: { delivery: { step_aside_after: "20ms" } },
    bridge: { ignore: { patterns: ["^!"], bots: true }, mirror: { locations: false } },
  });
  const { stage } = desk;
  const { matrix, slack } = stage;
  const annex = await openSide(slack.world, "team", "Eve", "annex");
  stage.config.bridges.annex = {
    rooms: [matrix.link, { ...annex.link, mode: "target" }],
    ignore: { patterns: ["^!", "internal"], bots: true },
    mirror: { locations: false, edits: false },
  };
  await desk.start();
  await stage.flush(matrix);
  const at = Date.now();
  const common = { room: matrix.room, at, author: DEE };
  return {
    desk,
    stage,
    annex,
    at,
    common,
    accept: (...events) => stage.relay.intake.accept("community", events, []),
    post: (id, text, rest = {}) => ({ ...common, kind: "post", id, body: plain(text), ...rest }),
    edit: (target, text, later) => ({ ...common, kind: "edit", target, body: plain(text), at: at + later }),
    react: (target, emoji, rest = {}) => ({
      ...common,
      kind: "reaction",
      target,
      by: DEE.id,
      emoji,
      added: true,
      ...rest,
    }),
    counted: (reason, account = "community") =>
      stage.metric(new RegExp(`^chatspan_events_ignored_total{account="${account}",reason="${reason}"}`)),
    trace: (nativeId) => traceMessages(stage.relay.store, { nativeId }),
    rows: async (table) => (await stage.sql`select from ${stage.sql(table)}`).length,
    tidyAfter: (ms) => tidy(stage.relay, Date.now() + ms, new AbortController().signal),
  };
}

test("an event that does not cross is counted under its reason, and traced without its text", async () => {
  const { desk, stage, annex, at, common, accept, post, edit, react, counted, trace } = await byHand();
  const bot = { type: "user", id: stage.matrix.world.bot.id, name: "bot" };
  const command = [{ type: "paragraph", content: [bot, { type: "text", text: " help" }] }];
  const remove = (target) => ({ ...common, kind: "delete", target });
  const rows = [
    ["filtered", "$pattern", [post("$pattern", "!secret")]],
    ["filtered", "$bot", [post("$bot", "secret", { author: { ...DEE, bot: true } })]],
    ["empty", "$blank", [post("$blank", " ")]],
    ["switched_off", "$place", [post("$place", "", { location: { latitude: 1, longitude: 2 } })]],
    ["switched_off", "$join", [{ ...common, kind: "membership", id: "$join", joined: true }]],
    ["before_link", "$old", [post("$old", "secret", { at: at - HOUR })]],
    ["command", "$help", [post("$help", "", { body: command })]],
    ["stale", "$a", [post("$a", "v1"), edit("$a", "v1", 3), edit("$a", "secret", 2)]],
    ["stale", "$b", [post("$b", "b"), react("$b", "🎉", { at: at + 2, added: false }), react("$b", "🎉")]],
    ["unauthorized", "$c", [post("$c", "c"), { ...edit("$c", "secret", 1), author: { id: "@x:y", name: "X" } }]],
    ["deleted", "$d", [post("$d", "d"), remove("$d"), edit("$d", "secret", 1)]],
  ];
  for (const [reason, id, events] of rows) {
    const before = await counted(reason);
    await accept(...events);
    expect(await counted(reason), id).toBe(before + 1);
    const ignored = [{ kind: events.at(-1).kind, reason, to: null }];
    expect(await trace(id), id).toMatchObject([{ nativeId: id, from: { account: "community" }, ignored }]);
  }
  expect(await trace("$old")).toMatchObject([{ id: null, destinations: [] }]);

  const unheard = await annex.post("secret");
  await until(() => counted("target_only", "team"));
  expect(await trace(unheard)).toMatchObject([{ id: null, ignored: [{ kind: "post", reason: "target_only" }] }]);

  await accept(post("$split", "internal news"));
  const copy = await stage.slack.copy("internal news");
  await stage.drained();
  await accept(edit("$split", "news", 1));
  await accept({ ...common, kind: "pin", target: "$split", pinned: true });
  await stage.drained();
  await stage.slack.remove(copy.id);
  await until(() => counted("switched_off", "team"));
  const [split] = await trace(copy.id);
  expect(split.destinations.map(({ to }) => to.room)).toContain(stage.slack.room);
  expect(split.ignored.map(({ kind, reason, from, to }) => [kind, reason, from.account, to?.room])).toEqual([
    ["post", "filtered", "community", annex.room],
    ["edit", "switched_off", "community", annex.room],
    ["pin", "unsupported", "community", stage.trueconf.room],
    ["delete", "switched_off", "team", undefined],
  ]);

  stage.relay.intake.ignore(stage.relay.topology.linked("community", stage.matrix.room), "malformed", "$odd");
  await until(async () => (await trace("$odd"))[0].ignored[0].reason === "malformed");
  expect(await counted("malformed")).toBe(1);
  expect(await desk.dump()).not.toContain("secret");
  const backup = join(scratchFolder(), "backup");
  await backUp(stage.sql, backup, new AbortController().signal);
  expect(JSON.stringify(await Array.fromAsync(readEntries(backup)))).toMatch(/before_link\\t\$old/);
});

test("echoes and duplicates write nothing, and history counts an event once, also across a restart", async () => {
  const { desk, stage, at, common, accept, post, edit, react, counted, rows, tidyAfter } = await byHand();
  const followUps = [edit("$a", "v2", 1), react("$a", "🎉"), post("$old", "old", { at: at - HOUR })];
  await accept(post("$a", "v1"), ...followUps);
  await stage.slack.copy((seen) => seen.reactions["🎉"]);
  await stage.trueconf.copy("🎉");
  await stage.drained();
  const commits = vi.spyOn(stage.relay.store, "commit");
  const before = [await counted("own"), await counted("duplicate"), await rows("ignored_events")];
  await accept(post("$echo", "ours", { author: { id: stage.matrix.world.bot.id, name: "bot" } }), ...followUps);
  expect(commits.mock.calls.filter(([{ message, statements }]) => message || writesEvents(statements))).toEqual([]);
  await accept(post("$a", "!would be filtered"));
  const after = [await counted("own"), await counted("duplicate"), await rows("ignored_events")];
  expect(after.map((count, index) => count - before[index])).toEqual([1, 4, 0]);

  function writesEvents(statements = []) {
    return statements.some((statement) => /ignored_events|messages|reactions/.test(statement(stage.db).toSQL().sql));
  }

  const history = [
    post("$a", "v2"),
    react("$a", "🎉"),
    react("$a", "👀", { author: { ...DEE, bot: true } }),
    react("$unknown", "👀"),
    post("$old", "old", { at: at - HOUR }),
    post("$filtered", "!hidden"),
    { ...common, kind: "membership", id: "$join", joined: true },
  ];
  const read = async () => {
    await takeHistory(
      stage.relay.intake.of(stage.relay.topology.linked("community", stage.matrix.room).id),
      history,
      at,
    );
    const reasons = ["filtered", "switched_off", "before_link", "unknown_message", "stale"];
    return [
      await rows("ignored_events"),
      await rows("waiting"),
      ...(await Promise.all(reasons.map((it) => counted(it)))),
    ];
  };
  const off = await counted("switched_off");
  const first = await read();
  expect(first).toEqual([before[2] + 3, 1, 2, off + 1, 1, 0, 0]);
  await desk.start();
  expect(await read()).toEqual(first);
  await tidyAfter(HOUR);
  expect(await read()).toEqual([before[2] + 4, 0, 2, off + 1, 1, 1, 0]);
});

test("what was acknowledged and can never be taken in is counted, and the records expire", async () => {
  const { desk, stage, accept, post, edit, counted, trace, rows, tidyAfter } = await byHand();
  await accept(edit("$never", "early", 1));
  expect(await trace("$never")).toMatchObject([{ id: null, ignored: [], waiting: [{ kind: "edit" }] }]);
  await tidyAfter(HOUR);
  expect(await counted("unknown_message")).toBe(1);
  expect(await trace("$never")).toMatchObject([
    { ignored: [{ kind: "edit", reason: "unknown_message" }], waiting: [] },
  ]);

  const letter = (account, content) => addToInbox({ account, kind: "push", content, receivedAt: Date.now() })(stage.db);
  const hookNamed = async (name) =>
    (await createHook({ kind: "incoming", name, bridge: "absent", owner: null, room: null }, 0)(stage.db)).hook;
  const [revoked, idle] = [await hookNamed("revoked"), await hookNamed("idle")];
  await revokeHook(revoked.id)(stage.db);
  await letter(accountOf(revoked), [post("late", "as it is revoked")]);
  await letter(accountOf(idle), [post("unread", "nobody runs this hook")]);
  await letter("retired", { event: {} });
  await tidyAfter(0);
  expect([await counted("unlinked", accountOf(revoked)), await rows("mail")]).toEqual([1, 2]);
  expect(await trace("late")).toMatchObject([
    { from: { account: accountOf(revoked) }, ignored: [{ reason: "unlinked" }] },
  ]);

  stage.relay.intake.of(stage.relay.topology.linked("community", stage.matrix.room).id).hold();
  await accept(post("$held", "behind a catch-up"));
  stage.config.bridges = { general: { rooms: [stage.slack.link, stage.trueconf.link] } };
  await desk.reload(() => !stage.relay.topology.linked("community", stage.matrix.room));
  await tidyAfter(0);
  expect([await counted("unlinked"), await rows("waiting")]).toEqual([1, 0]);

  await trimIgnored(0, 1)(stage.db);
  expect(await stage.sql`select native_id from ignored_events`).toEqual([{ native_id: "$held" }]);
  await tidyAfter(31 * 24 * HOUR);
  expect([await counted("expired", accountOf(idle)), await counted("expired", "retired")]).toEqual([1, 1]);
  expect([await rows("mail"), await rows("ignored_events")]).toEqual([0, 0]);
});

test("an event that throws is counted, a post leaves a line, and the trace shows what has stepped aside", async () => {
  const { stage, at, accept, post, edit, counted, trace } = await byHand();
  const broken = { body: [{ type: "paragraph", content: null }] };
  await accept(post("$broken", "", broken), post("$next", "next"), { ...edit("$next", "", 1), ...broken });
  await stage.slack.copy("next");
  const intake = stage.relay.intake.of(stage.relay.topology.linked("community", stage.matrix.room).id);
  await takeHistory(intake, [post("$broken", "", broken)], at + 5);
  await stage.drained();
  expect(await stage.slack.transcript()).toEqual(["Dee: sent a message that the bridge cannot read", "Dee: next"]);
  expect(await counted("error")).toBe(2);
  expect((await trace("$broken"))[0].ignored).toMatchObject([{ kind: "post", reason: "error" }]);
  expect((await trace("$next"))[0].ignored).toMatchObject([{ kind: "edit", reason: "error" }]);

  inject(stage.slack, { operation: "send", text: "awkward" }, { kind: "error", code: "internal_error" }, Infinity);
  await accept(post("$awkward", "awkward"), post("$after", "after"));
  const open = async () => (await trace("$awkward"))[0].destinations.flatMap((destination) => destination.open);
  expect(await until(async () => (await open()).find((it) => it.asideAt))).toMatchObject({
    failedAt: null,
    trouble: expect.stringContaining("internal_error"),
  });
});
