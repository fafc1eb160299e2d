import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Deadline } from "./deadline.ts";

const { signal } = new AbortController();

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function secondsSurvived(bytesPerSecond: number): number {
  const deadline = new Deadline(60_000, signal);
  let seconds = 0;
  for (; seconds < 1000 && !deadline.signal.aborted; seconds++) {
    deadline.allowFor(bytesPerSecond);
    vi.advanceTimersByTime(1000);
  }
  return seconds;
}

test("a trickle earns next to no time, and a slow transfer all that it needs", () => {
  expect([0, 50, 25_000].map(secondsSurvived)).toEqual([60, 61, 1000]);
});

test("a deadline that is cleared never passes", () => {
  const deadline = new Deadline(1, signal);
  deadline.clear();
  vi.runAllTimers();
  expect(deadline.signal.aborted).toBe(false);
});
