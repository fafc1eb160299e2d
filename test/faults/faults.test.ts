import { expect, onTestFinished, test } from "vitest";
import { execute, freshDatabase } from "../support/postgres.ts";
import { runFaults } from "./run.ts";

const LIMIT = { timeout: 400_000 };

test("nothing is lost, repeated or reordered through kills, outages, bad messages and clock steps", LIMIT, async () => {
  const report = await runFaults({ seed: 1, messages: 180, kills: 3, bridges: 2, faultRate: 0.04, badEvery: 20 });
  expect(report).toMatchObject({ violations: [], crashes: [], frozenRepeats: 0 });
  expect(report.mishaps).toMatchObject({ kill: 3, "database fast": 1, "database immediate": 1 });
  expect(report.mishaps).toMatchObject({ "clock step": 2, proxy: 1, "trickle, cut off": 1 });
  for (const count of [report.failedTexts, report.fileNotices, report.behindBad.texts])
    expect(count).toBeGreaterThan(0);
  expect(report.copies).toBeGreaterThan(300);
});

test("the checker notices a bridge whose deduplication is broken", LIMIT, async () => {
  const { url, drop } = await freshDatabase();
  onTestFinished(drop);
  const doubled = ({ violations }) => violations.some(({ kind }) => kind === "twice");
  const report = await runFaults({
    seed: 1,
    messages: 40,
    kills: 0,
    bridges: 1,
    database: url,
    async beforeTalk(worlds) {
      await execute(url, "drop index messages_by_native_id");
      for (const world of worlds) world.interceptEvents(() => "duplicate");
    },
    faultRate: 0,
    badEvery: Infinity,
    givesUp: doubled,
  });
  expect(doubled(report)).toBe(true);
});
