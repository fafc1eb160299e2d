import { Writable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { lossyOutput } from "./output.ts";

const outputTo = (stream) => lossyOutput(stream, (count) => `lost ${count}\n`);

test("a reader that stalls costs a bounded amount of memory, and is told what it missed", async () => {
  const read = [];
  let resume: (() => void) | undefined;
  const stream = new Writable({
    write(chunk, _encoding, done) {
      if (read.push(String(chunk)) === 1) resume = done;
      else done();
    },
  });
  const output = outputTo(stream);
  for (let count = 0; count < 5000; count++) output.write(`${"x".repeat(999)}\n`);
  expect(stream.writableLength).toBeLessThan(1_100_000);
  resume!();
  await nextTurn();
  const kept = read.length;
  output.write("again\n");
  expect(read.at(-1)).toBe(`lost ${5000 - kept}\nagain\n`);
});

test("a disk that was full gets a fresh line, and the count of all that failed", async () => {
  const written = [];
  let isFull = true;
  // Like standard error, it is not destroyed by a failure.
  const stream = Object.assign(new Writable(), {
    write(text, done) {
      const error = isFull ? new Error("ENOSPC") : undefined;
      if (error) queueMicrotask(() => stream.emit("error", error));
      else written.push(text);
      queueMicrotask(() => done(error));
    },
  });
  const output = outputTo(stream);
  for (const line of ["one\n", "two\n", "three\n"]) {
    output.write(line);
    await nextTurn();
  }
  isFull = false;
  output.write("four\n");
  output.write("five\n");
  expect(written).toEqual(["\nlost 3\nfour\n", "five\n"]);
});
