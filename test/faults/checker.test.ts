import { expect, test } from "vitest";
import { checkRoom } from "./checker.ts";

const LATE = "(sent 2027-01-05 09:30 UTC)";
const PATIENCE = { each: 1000, slack: 2000 };
const NOTICE = "📎 a.bin (3 kB) was not mirrored: an error";
const FILE = { name: "a.bin", sha256: "aaa" };

const post = (text: string, more = {}) => ({
  id: `id of ${text}`,
  author: "Ana",
  versions: text.split(" > ").map((version) => version.match(/\S+/g) ?? []),
  reactions: [],
  deleted: false,
  writtenAt: 0,
  ...more,
});

const room = (platform: string, posts = [], thaws = []) => {
  return { name: platform, platform, posts, thaws, sends: [], arrivals: new Map(), badTries: new Map(), failed: [] };
};

/** What the checker finds in a room that shows these copies of Ana's posts. */
function found(posts, copies, { target = room("matrix"), third = room("trueconf") } = {}) {
  const shown = copies.map((copy, index) => {
    const { text, ...more } = typeof copy === "string" ? { text: copy } : copy;
    return { id: `copy ${index}`, fromBridge: true, reactions: {}, text: `Ana: ${text}`, ...more };
  });
  const { violations, frozenRepeats } = checkRoom(target, [room("slack", posts), target, third], shown, PATIENCE);
  return [...violations.map(({ kind }) => kind), ...Array(frozenRepeats).fill("frozen repeat")];
}

const [a, b, ok] = [post("a"), post("b"), post("ok")];
const withFile = post("", { file: FILE });
const captioned = post("a", { file: FILE });
const reply = post("r", { parent: a });
const reacted = (takenBack = false, platform = "matrix") =>
  post("a", { reactions: [{ room: room(platform), emoji: "🎉", takenBack }] });
const cheered = { text: "a", reactions: { "🎉": ["bot"] } };

test.each([
  ["a faithful mirror", [a, ok, ok, b], ["a", "ok", "ok", "b"], []],
  ["a missing post", [a, b], ["a"], ["lost"]],
  ["a repeated word that was swallowed", [ok, ok], ["ok"], ["lost"]],
  ["a missing part", [post("a b c")], ["a b"], ["lost"]],
  ["a doubled post", [a], ["a", "a"], ["twice"]],
  ["a doubled part", [post("a b c")], ["a b", "c", "c"], ["twice"]],
  ["a word doubled within a copy", [post("a b")], ["a a b"], ["twice"]],
  ["one repeated word too many", [ok, ok], ["ok", "ok", "ok"], ["twice"]],
  ["posts swapped", [a, b], ["b", "a"], ["order"]],
  ["a repeated word out of place", [ok, a, ok], ["ok", "ok", "a"], ["order"]],
  ["parts swapped", [post("a b")], ["b", "a"], ["order"]],
  ["a straggler with its mark", [a, b], ["b", `${LATE} a`], []],
  ["a marked post that overtook an older one", [a, b], [`${LATE} b`, "a"], ["order"]],
  ["an edit applied", [post("a > b")], ["b"], []],
  ["an edit not applied", [post("a > b")], ["a"], ["stale", "lost"]],
  ["a delete not applied", [post("a", { deleted: true })], ["a"], ["undeleted"]],
  ["words that nobody wrote", [], ["what"], ["unknown"]],
  ["the wrong author", [post("a", { author: "Ben" })], ["a"], ["unknown", "lost"]],
  ["a file under its label", [withFile], ["📎 a.bin", { file: FILE }], []],
  ["a label without its file", [withFile], ["📎 a.bin"], ["lost"]],
  ["a damaged file", [withFile], [{ file: { ...FILE, sha256: "bbb" } }], ["unknown", "lost"]],
  ["a file that follows with its line", [withFile, b], ["📎 a.bin", "b", `${LATE} 📎 a.bin`, { file: FILE }], []],
  ["a file that follows without one", [withFile, b], ["📎 a.bin", "b", { file: FILE }], ["order"]],
  ["a caption's file that follows with its line", [captioned, b], ["a", "b", `${LATE} 📎 a.bin`, { file: FILE }], []],
  ["a caption's file that follows without one", [captioned, b], ["a", "b", { file: FILE }], ["order"]],
  ["a doubled label", [withFile], ["📎 a.bin", "📎 a.bin", { file: FILE }], ["twice"]],
  ["a notice in place of a good file", [withFile], [NOTICE], ["failed", "lost"]],
  ["a doubled file", [withFile], [{ file: FILE }, { file: FILE }], ["twice"]],
  ["a reply in its place", [a, reply], ["a", { text: "r", replyTo: "copy 0" }], []],
  ["a reply marked as one", [a, reply], ["a", "(reply) r"], []],
  ["the same with a quote, as TrueConf shows it", [a, reply], ["a", "(reply) \n\n│ Ana wrote “a”\n\nr"], []],
  ["a reply that lost its place", [a, reply], ["a", "r"], ["reply"]],
  ["a reply in another thread", [a, b, reply], ["a", "b", { text: "r", thread: "copy 1" }], ["reply"]],
  ["a reaction", [reacted()], [cheered], []],
  ["a missing reaction", [reacted()], ["a"], ["reaction"]],
  ["a reaction that nobody made", [a], [cheered], ["reaction"]],
  ["a reaction that was taken back", [reacted(true)], [cheered], ["reaction"]],
  ["the same from Slack, whose history cannot tell", [reacted(true, "slack")], [cheered], []],
])("%s", (_, posts, copies, kinds) => {
  expect(found(posts, copies)).toEqual(kinds);
});

test("a post that comes back to its own room is an echo", () => {
  expect(found([], ["a"], { target: room("matrix", [a]) })).toEqual(["echo"]);
});

test("a reply may lose its place only where its parent was written and deleted", () => {
  const parent = post("a", { deleted: true });
  expect(found([post("r", { parent })], ["r"], { target: room("matrix", [parent]) })).toEqual([]);
  expect(found([parent, post("r", { parent })], ["r"])).toEqual(["reply"]);
});

test("a tally must have the right count", () => {
  const target = room("trueconf");
  expect(found([reacted()], ["a\n⤷ 🎉 1"], { target })).toEqual([]);
  expect(found([reacted()], ["a\n⤷ 🎉 2"], { target })).toEqual(["reaction"]);
});

test("each waking instance may repeat one part that was sent as it woke, and no other", () => {
  const target = room("matrix", [], [["Ana: a", "Ana: b"]]);
  expect(found([a, b], ["a", "b", "a"], { target })).toEqual(["frozen repeat"]);
  expect(found([a, b], ["a", "b", "a", "b"], { target })).toEqual(["twice", "frozen repeat"]);
  expect(found([ok], ["ok", "ok"], { target })).toEqual(["twice"]);
  expect(found([reacted()], ["a", cheered], { target })).toEqual(["frozen repeat"]);
  expect(found([reacted()], ["a", "a"], { target })).toEqual(["reaction", "frozen repeat"]);
});

test.each([
  ["", ["frozen repeat"]],
  ["Ana: a.bin", ["frozen repeat"]],
  ["Ana: b.bin", ["twice"]],
])("a file that is there twice, where a waking instance sent %j", (text, kinds) => {
  const target = room("matrix", [], [[text]]);
  expect(found([withFile], [{ file: FILE }, { file: FILE }], { target })).toEqual(kinds);
});

const listed = (text: string, kind = "post") => ({ kind, text: `Ana: ${text}` });

test.each([
  ["is listed", "m1", {}, [listed("m1")], [], []],
  ["is not listed", "m1", {}, [], [], ["unreported"]],
  ["is listed twice", "m1", {}, [listed("m1"), listed("m1")], [], ["failed"]],
  ["is listed, and so is an edit", "m1", {}, [listed("m1"), listed("m2", "edit")], [], ["failed"]],
  ["was deleted in time", "m1", { deleted: true }, [], [], []],
  ["was mended by an edit", "m1 > m2", {}, [], ["m2"], []],
  ["was edited too late", "m1 > m2", {}, [listed("m2")], [], []],
  ["was edited, and vanished", "m1 > m2", {}, [], [], ["unreported"]],
  ["was edited, arrived, and is listed too", "m1 > m2", {}, [listed("m2")], ["m2"], ["stale"]],
  ["is a file that became a notice", "", { file: FILE }, [], [NOTICE], []],
  ["is a file that became two", "", { file: FILE }, [], [NOTICE, NOTICE], ["twice"]],
  ["is a file that left no notice", "m1", { file: FILE }, [], ["m1"], ["unreported"]],
  ["is a file that is listed", "m1", { file: FILE }, [listed("m1")], ["m1", NOTICE], ["failed"]],
])("a bad message that %s", (_, text, more, failed, copies, kinds) => {
  const target = { ...room("matrix"), failed };
  expect(found([post(text, { ...more, failsIn: [target] })], copies, { target })).toEqual(kinds);
});

test("a good message must not be listed, even if it is bad for another room", () => {
  const target = { ...room("matrix"), failed: [listed("m1")] };
  expect(found([post("m1", { failsIn: [room("trueconf")] })], [], { target })).toEqual(["failed", "lost"]);
});

test("only the author of a bad text is told that it was not delivered", () => {
  const apology = { id: "x", fromBridge: true, reactions: {}, text: "⚠️ This message was not delivered to Slack: no" };
  const kinds = (own) => {
    const target = room("matrix", [own]);
    return checkRoom(target, [target], [apology], PATIENCE).violations.map(({ kind }) => kind);
  };
  expect(kinds(post("m1", { failsIn: [room("slack")] }))).toEqual([]);
  expect(kinds(post("m1"))).toEqual(["failed"]);
});

const every = (ms: number, until: number) => Array.from({ length: until / ms }, (_, index) => (index + 1) * ms);
const tried = (first: number, last: number) => ({ first, last });

test.each([
  ["within the bound", 3400, [], [tried(0, 9000)], []],
  ["beyond it", 3600, [], [tried(0, 9000)], ["held"]],
  ["as long behind a run of two", 3600, [], [tried(0, 9000), tried(1000, 9000)], []],
  ["for one that stood aside already", 3400, [], [tried(-5000, 9000)], ["held"]],
  ["while the room worked through its queue", 9000, every(300, 9000), [tried(0, 9000)], []],
  ["while the room only crept on", 9000, every(1500, 9000), [tried(0, 9000)], ["held"]],
  ["with no bad message about", 9000, [], [tried(-5000, -1)], []],
])("a good text that waited %s", (_, arrivedAt, sends, tries, kinds) => {
  const times = { sends, arrivals: new Map([["m1", arrivedAt]]), badTries: new Map(tries.entries()) };
  expect(found([post("m1")], ["m1"], { target: { ...room("matrix"), ...times } })).toEqual(kinds);
});

test.each([
  [100, ["held"]],
  [8000, []],
])("a wait counts from when the text reached another room, here at %i", (reachedAt, kinds) => {
  const target = { ...room("matrix"), arrivals: new Map([["m1", 9000]]), badTries: new Map([[0, tried(0, 9000)]]) };
  const third = { ...room("trueconf"), arrivals: new Map([["m1", reachedAt]]) };
  expect(found([post("m1")], ["m1"], { target, third })).toEqual(kinds);
});
