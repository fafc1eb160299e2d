import { describe, expect, test } from "vitest";
import { file } from "../support/samples.ts";
import { until } from "../support/until.ts";
import { asideIn, BROKEN, failing, impatientStage } from "./impatient.ts";

const HOUR = 3_600_000;
const UNAVAILABLE = { kind: "proxy-page", status: 503 };
const isBad = ({ text }) => text?.includes("bad");
const doing = (wanted) => (request) => request.operation === wanted;
const standsAside = (stage, count = 1) => until(async () => (await asideIn(stage)).length === count);
const logged = (stage, start) => stage.logs.filter(({ msg }) => msg.startsWith(start));

describe("an edit", () => {
  test("does not wait for a reaction that stands aside", async () => {
    const stage = await impatientStage();
    const { slack, matrix } = stage;
    const id = await slack.post("first");
    await matrix.copy("first");
    failing(matrix, doing("react"));
    await slack.react(id, "🎉");
    await slack.post("next");
    await standsAside(stage);
    await slack.edit(id, "better");
    await matrix.copy("better");
  });

  test("does not wait for its post's failing file, and is not doubled by it", async () => {
    const stage = await impatientStage({ files: { hold: "30ms" } });
    const { slack, matrix } = stage;
    const uploads = failing(matrix, doing("upload"));
    const id = await slack.post({ text: "caption", file: file("a.bin") });
    await slack.post("talk");
    await standsAside(stage);
    for (const text of ["better", "best"]) {
      await slack.edit(id, text);
      await matrix.copy(text);
    }
    uploads.stop();
    await stage.drained();
    expect((await matrix.copies()).map((it) => it.file?.name ?? it.text)).toEqual([
      "Ben: best",
      "Ben: talk",
      expect.stringContaining("📎 a.bin"),
      "a.bin",
    ]);
  });

  test("that brings the old words back undoes one whose answer was lost", async () => {
    const stage = await impatientStage();
    const { slack, matrix } = stage;
    const id = await matrix.post("first");
    await slack.copy("first");
    failing(slack, isBad, { kind: "fail-after" });
    await matrix.edit(id, "bad");
    await slack.copy("bad");
    await matrix.edit(id, "first");
    await stage.flush(matrix);
    expect(await slack.transcript()).toEqual(["Chloé: first"]);
  });

  test("rewrites the parts that a failing, shorter one was to remove", async () => {
    const stage = await impatientStage();
    const { trueconf, matrix } = stage;
    const id = await matrix.post("old ".repeat(1500));
    await until(async () => (await trueconf.copies()).length === 2);
    const bad = failing(trueconf, isBad);
    await matrix.edit(id, "bad");
    await until(() => bad.requests.length > 1);
    await matrix.edit(id, "new ".repeat(1500));
    await stage.flush(matrix);
    expect((await trueconf.transcript()).map((text) => text.trim().slice(-3))).toEqual(["new", "new"]);
  });
});

describe("a file", () => {
  test("lets the talk go on when its upload is rate limited again and again", async () => {
    const stage = await impatientStage({ files: { hold: "1h", wait: "100h" } });
    const { slack, matrix } = stage;
    const { requests } = failing(matrix, doing("upload"), { kind: "rate-limit", retryAfterMs: 10 });
    await slack.post({ text: "", file: file("a.bin") });
    await slack.post("talk");
    for (const tries of [1, 2]) {
      await until(() => requests.length >= tries && logged(stage, "rate limited").length >= tries);
      stage.clock.ahead += 0.6 * HOUR;
    }
    await matrix.copy("talk");
  });

  test("does not become a notice when a long outage ends just after its try", async () => {
    const stage = await impatientStage({ files: { hold: "1h", wait: "2h" } });
    const { slack, matrix } = stage;
    let tries = 0;
    matrix.world.intercept(({ operation, method }) => {
      if (/\/sync|media\/config|m\.room\.encryption/.test(method) || (tries === 0 && operation !== "upload"))
        return undefined;
      if (operation === "upload") stage.clock.ahead += HOUR;
      if (operation === "upload" && ++tries === 3) matrix.world.intercept(undefined);
      return UNAVAILABLE;
    });
    await slack.post({ text: "", file: file("a.bin") });
    await until(() => tries === 3);
    await stage.drained();
    expect((await matrix.copies()).at(-1).file?.name).toBe("a.bin");
  });

  test("in doubt is not looked for without a pause during a long outage", async () => {
    const stage = await impatientStage({ files: { wait: "1h" } });
    const { slack, matrix } = stage;
    const looks = [];
    matrix.world.intercept(({ operation, text }) => {
      if (operation === "send") return text.includes("caption") ? undefined : { kind: "lose-response" };
      return operation === "history" && looks.push(performance.now()) ? UNAVAILABLE : undefined;
    });
    await slack.post({ text: "caption", file: file("a.bin") });
    await until(() => looks.length > 2);
    stage.config.delivery = { ...stage.config.delivery, retry_min: "200ms", retry_max: "200ms" };
    await stage.reload();
    stage.clock.ahead += 2 * HOUR;
    const from = looks.length;
    await until(() => looks.length > from + 6);
    expect(looks[from + 6] - looks[from]).toBeGreaterThan(250);
  });
});

describe("what stands aside", () => {
  async function withOneAside(platform, fault, delivery = {}) {
    const stage = await impatientStage({ delivery });
    const target = stage[platform];
    const [source] = stage.others(target);
    const bad = failing(target, isBad, fault);
    for (const text of ["bad", "good"]) await source.post(text);
    await standsAside(stage);
    return { stage, target, source, bad };
  }

  test("does not cost the account its connection", async () => {
    const { stage, bad } = await withOneAside("matrix", { kind: "error", code: "M_CONSENT_NOT_GIVEN", status: 403 });
    const [tries, connections] = [bad.requests.length, logged(stage, "connected").length];
    await until(() => bad.requests.length > tries + 4);
    expect(logged(stage, "connected")).toHaveLength(connections);
  });

  test("leaves the connection up for retry_max if each try cuts it", async () => {
    const { stage, target } = await withOneAside("trueconf", UNAVAILABLE, { retry_max: "150ms" });
    const upFor = [];
    target.world.intercept((request) => {
      if (!isBad(request)) return undefined;
      upFor.push(stage.clock.now() - stage.status(target).since);
      return UNAVAILABLE;
    });
    await until(() => upFor.length > 2);
    expect(Math.min(...upFor.slice(1))).toBeGreaterThan(150);
  });

  test("is given up though every look for it meets a firewall's page", async () => {
    const { stage, target } = await withOneAside("matrix", BROKEN.matrix, { give_up_after: "1h" });
    const page = { kind: "proxy-page", status: 403 };
    let looks = 0;
    target.world.intercept((request) => {
      if (isBad(request)) return BROKEN.matrix;
      return request.operation === "history" && ++looks ? page : undefined;
    });
    await until(() => looks > 3);
    stage.clock.ahead += 2 * HOUR;
    await until(async () => (await stage.failed()).length === 1);
  });

  test("is not given up for the time that a rate limit took", async () => {
    const { stage, target } = await withOneAside("matrix", BROKEN.matrix, { give_up_after: "1h" });
    failing(target, isBad, { kind: "rate-limit", retryAfterMs: 1000 });
    await until(() => logged(stage, "rate limited").length > 0);
    stage.clock.ahead += 2 * HOUR;
    const bad = failing(target, isBad);
    await until(async () => bad.requests.length > 3 || (await stage.failed()).length > 0);
    expect(await stage.failed()).toEqual([]);
  });
});

describe("probes", () => {
  test("go on past one that cannot be looked for", async () => {
    const stage = await impatientStage();
    const { slack, trueconf } = stage;
    failing(trueconf, (request) => isBad(request) || request.operation === "history");
    for (const text of ["bad 1", "bad 2", "good"]) await slack.post(text);
    await trueconf.copy("good");
  });

  test("let a delete pass edits that keep failing", async () => {
    const stage = await impatientStage();
    const { slack, matrix } = stage;
    const ids = [await slack.post("a"), await slack.post("b"), await slack.post("secret")];
    const copy = await matrix.copy("secret");
    failing(matrix, isBad);
    for (const id of ids.slice(0, 2)) await slack.edit(id, "bad");
    await slack.remove(ids[2]);
    await matrix.gone(copy.id);
  });

  test("make talk that has waited behind one bad message not wait as long behind the next", async () => {
    const stage = await impatientStage({ delivery: { step_aside_after: "1h" } });
    const { slack, matrix } = stage;
    const bad = failing(matrix, isBad);
    for (const text of ["bad 1", "good 1", "bad 2", "good 2", "bad 3", "good 3"]) await slack.post(text);
    await until(async () => bad.requests.length > 2 && (await stage.queued()) === 6);
    stage.clock.ahead += 2 * HOUR;
    await matrix.copy("good 3");
    expect(await matrix.transcript()).toEqual(["Ben: good 1", "Ben: good 2", "Ben: good 3"]);
  });

  test("set nothing aside in an outage that begins just after a verdict", async () => {
    const stage = await impatientStage();
    const { slack, matrix } = stage;
    const isWrite = doing("send");
    let [phase, pages] = ["failing", 0];
    failing(matrix, isWrite, UNAVAILABLE);
    for (const text of ["1", "2", "3", "4"]) await slack.post(text);
    await until(async () => (await matrix.copies()).length === 0 && (await stage.queued()) === 4);
    matrix.world.intercept((request) => {
      if (request.method.includes("/sync")) return undefined;
      if (phase === "outage") return ++pages && { kind: "proxy-page", status: 403 };
      if (!isWrite(request)) return undefined;
      if (phase === "failing" && !request.text.endsWith("4")) return BROKEN.matrix;
      if (phase === "recovered" && request.text.endsWith("2")) phase = "outage";
      else phase = "recovered";
      return phase === "outage" ? { kind: "proxy-page", status: 403 } : undefined;
    });
    await until(() => pages > 8);
    expect(await asideIn(stage)).toEqual([]);
  });
});
