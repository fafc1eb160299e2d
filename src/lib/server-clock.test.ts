import { expect, test } from "vitest";
import { ServerClock } from "./server-clock.ts";

const HOUR = 3_600_000;
const NOON = Date.UTC(2027, 0, 5, 12);

function clocks() {
  const ours = { wall: NOON, passed: 0 };
  const clock = { now: () => ours.wall + ours.passed, monotonic: () => ours.passed, sleep: async () => {} };
  return { ours, server: new ServerClock(clock) };
}

test("a step of our clock does not move the server's", () => {
  const { ours, server } = clocks();
  server.heard(new Date(NOON).toUTCString());
  ours.passed = 5000;
  ours.wall += 3 * HOUR;
  expect([server.now(), server.skew()]).toEqual([NOON + 5000, -3 * HOUR]);
});

test.each([HOUR, -HOUR])("a step of the server's by %i ms shows in its next answer", (step) => {
  const { server } = clocks();
  server.heard(NOON);
  server.heard(NOON + step);
  expect(server.skew()).toBe(step);
});

test("an answer that was slow to arrive, or has no date, changes nothing", () => {
  const { ours, server } = clocks();
  server.heard(NOON + HOUR);
  ours.passed = 20_000;
  server.heard(NOON + HOUR + 1000, 0);
  server.heard("soon");
  server.heard(null);
  expect(server.skew()).toBe(HOUR);
});
