import { describe, expect, test } from "vitest";
import { file, sha256 } from "../support/samples.ts";
import { until } from "../support/until.ts";
import { asideIn, failing, impatientStage, LATE } from "./impatient.ts";
import { PLATFORMS } from "./stage.ts";

const HOUR = 3_600_000;
const doing = (wanted) => (request) => request.operation === wanted;
/** Only a file's own limits can move anything on. */
const fileStage = (files) => impatientStage({ delivery: { step_aside_after: "1h" }, files });
const lines = async (side) =>
  (await side.copies()).map((seen) => seen.file?.name ?? seen.text.replace(/^\S+: /, "").replace(LATE, "(late)"));

describe.each(PLATFORMS)("a file for %s", (platform) => {
  test("lets the talk go on when it is slow, missing or not taken, and follows when it can", async () => {
    const stage = await fileStage({ hold: "60ms" });
    const target = stage[platform];
    const source = platform === "slack" ? stage.matrix : stage.slack;
    const slow = Promise.withResolvers<void>();
    const troubles = [
      () => failing(target, doing("upload"), { kind: "stall", until: slow.promise }),
      () => failing(source, doing("download"), { kind: "unavailable" }),
      () => failing(target, doing("upload"), { kind: "proxy-page", status: 503 }),
    ];
    for (const [index, begin] of troubles.entries()) {
      const trouble = begin();
      const sample = file(`${index}.bin`);
      await source.post({ text: `caption ${index}`, file: sample });
      await source.post(`talk ${index}`);
      await target.copy(`talk ${index}`);
      await until(async () => (await asideIn(stage)).length > 0);
      trouble.stop();
      slow.resolve();
      await stage.drained();
      expect((await lines(target)).slice(4 * index)).toEqual([
        `caption ${index}`,
        `talk ${index}`,
        `(late) 📎 ${index}.bin`,
        `${index}.bin`,
      ]);
      expect((await target.copies()).at(-1).file.sha256).toBe(sha256(sample.bytes));
    }
  });

  test("becomes a notice after files.wait, with or without talk behind it", async () => {
    const stage = await fileStage({ hold: "30ms", wait: "150ms" });
    const target = stage[platform];
    const [source] = stage.others(target);
    failing(target, doing("upload"), { kind: "error", code: platform === "trueconf" ? 300 : "M_UNKNOWN", status: 500 });
    await source.post({ text: "", file: file("alone.bin") });
    await target.copy("alone.bin (70 kB) was not mirrored");
    await source.post({ text: "", file: file("ahead.bin") });
    await source.post("talk");
    await target.copy("ahead.bin (70 kB) was not mirrored");
    await target.copy("talk");
    await stage.drained();
    expect(await stage.failed()).toEqual([]);
  });
});

test("six pictures that cannot be fetched hold a text for files.hold once, across a restart", async () => {
  const stage = await fileStage({ hold: "1h", wait: "100h" });
  const { slack, matrix, trueconf } = stage;
  const downloads = failing(matrix, doing("download"), { kind: "unavailable" });
  const pass = async (ms) => {
    const before = downloads.requests.length;
    await until(() => downloads.requests.length > before + 4);
    stage.clock.ahead += ms;
    await until(() => downloads.requests.length > before + 12);
  };
  for (let count = 0; count < 6; count++) await matrix.post({ text: "", file: file(`${count}.png`) });
  await until(async () => (await stage.queued()) === 12);
  await trueconf.post("talk");
  await pass(0.6 * HOUR);
  await stage.restart();
  await pass(0);
  expect((await lines(slack)).filter((line) => line === "talk")).toEqual([]);
  stage.clock.ahead += 0.6 * HOUR;
  await slack.copy("talk");
  await stage.flush(trueconf, [slack]);
  downloads.stop();
  await until(async () => (await slack.copies()).filter((seen) => seen.file).length === 6);
});

test("an outage of the target keeps a file in its place, however long it lasts", async () => {
  const stage = await fileStage({ hold: "1h", wait: "2h" });
  const { slack, matrix } = stage;
  let [tries, mayEnd] = [0, false];
  matrix.world.intercept(({ operation }) => {
    if (operation !== "upload" && operation !== "send") return undefined;
    if (mayEnd && operation === "upload") return void matrix.world.intercept(undefined);
    if (operation === "upload") stage.clock.ahead += ++tries < 8 ? HOUR : 0;
    return { kind: "proxy-page", status: 503 };
  });
  await slack.post({ text: "", file: file("a.bin") });
  await slack.post("talk");
  await until(() => tries > 10);
  mayEnd = true;
  await stage.drained();
  expect((await lines(matrix)).map((line) => line.replace("(late) ", "")).slice(-2)).toEqual(["a.bin", "talk"]);
  expect(stage.logs.filter(({ msg }) => msg.startsWith("stepped aside"))).toEqual([]);
});

test("a file that stands aside lets its caption be edited, and goes with its post", async () => {
  const stage = await fileStage({ hold: "30ms" });
  const { slack, matrix } = stage;
  failing(matrix, doing("upload"), { kind: "stall", until: new Promise(() => {}) });
  const id = await slack.post({ text: "caption", file: file("a.bin") });
  await slack.post("talk");
  await until(async () => (await asideIn(stage)).length === 1);
  await slack.edit(id, "better caption");
  await matrix.copy("better caption");
  await slack.remove(id);
  await until(async () => (await lines(matrix)).length === 1);
  await stage.drained();
  expect(await lines(matrix)).toEqual(["talk"]);
});

test("the notice for a file that stood aside is marked as late, also after an edit of its caption", async () => {
  const stage = await fileStage({ hold: "30ms", wait: "1h" });
  const { slack, matrix } = stage;
  const uploads = failing(matrix, doing("upload"));
  const id = await slack.post({ text: "caption", file: file("a.bin") });
  await slack.post("talk");
  await until(async () => (await asideIn(stage)).length > 0);
  await slack.edit(id, "edited");
  await matrix.copy("edited");
  const before = uploads.requests.length;
  await until(() => uploads.requests.length > before + 3);
  stage.clock.ahead += 2 * HOUR;
  expect((await matrix.copy("was not mirrored")).text).toMatch(LATE);
});

test("a denied file becomes a notice where text works, and waits with its room where text does not", async () => {
  const stage = await fileStage({});
  const { slack, matrix } = stage;
  const denial = { kind: "error", code: "not_in_channel" };
  failing(slack, ({ method }) => method === "files.completeUploadExternal", denial);
  await matrix.post({ text: "", file: file("denied.bin") });
  await slack.copy("denied.bin (70 kB) was not mirrored");

  let mayEnd = false;
  failing(
    slack,
    ({ operation, method }) => {
      if (mayEnd && method === "files.completeUploadExternal") return void slack.world.intercept(undefined);
      return operation === "send";
    },
    denial,
  );
  await matrix.post({ text: "", file: file("held.bin") });
  await until(() => stage.status(slack).troubledRooms[0]?.held);
  mayEnd = true;
  await slack.copy((seen) => seen.file?.name === "held.bin");
  expect(await lines(slack)).toHaveLength(2);
});

test("a file that arrives while the text that was to pass it is in flight is marked as late", async () => {
  const stage = await fileStage({ hold: "30ms" });
  const { slack, matrix } = stage;
  const [share, answer] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  const sends = failing(matrix, doing("send"), { kind: "stall", until: share.promise });
  await slack.post({ text: "", file: file("a.bin") });
  await until(() => sends.requests.length);
  const probes = failing(matrix, doing("send"), { kind: "stall", until: answer.promise });
  await slack.post("talk");
  await until(() => probes.requests.length);
  share.resolve();
  await until(async () => (await stage.sql`select from deliveries where plan like '%"lined":true%'`).length);
  answer.resolve();
  await stage.drained();
  expect(await lines(matrix)).toContain("(late) 📎 a.bin");
});
