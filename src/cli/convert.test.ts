import { Readable } from "node:stream";
import { Command } from "commander";
import { afterEach, expect, test, vi } from "vitest";
import { DIALECT_NAMES, registerConvert } from "./convert.ts";

afterEach(() => vi.restoreAllMocks());

async function convert(input, from, to) {
  vi.spyOn(process, "stdin", "get").mockReturnValue(Readable.from([Buffer.from(input)]));
  const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
  const program = new Command().exitOverride().configureOutput({ writeErr() {} });
  registerConvert(program);
  await program.parseAsync(["convert", "--from", from, "--to", to], { from: "user" });
  return write.mock.lastCall[0];
}

test.each(DIALECT_NAMES)("%s is written and read", async (dialect) => {
  expect(await convert(await convert("a <b> & *c*\n", "text", dialect), dialect, "text")).toBe("a <b> & *c*\n");
});

test("a mention stays live only on its own platform", async () => {
  expect(await convert("<@U1|ana> <!here>", "slack-mrkdwn", "slack-blocks")).toMatch(/"user_id":"U1".*"range":"here"/);
  expect(await convert("<@U1|ana> <!here>", "slack-mrkdwn", "trueconf-html")).toBe("@ana @here\n");
  expect(await convert("@all", "trueconf-html", "slack-mrkdwn")).toBe("@all\n");
});

test.each([
  ["UTF-8 with a mark", Buffer.from("\ufeffё\r\nж\r\n")],
  ["UTF-16 LE", Buffer.from("\ufeffё\r\nж\r\n", "utf16le")],
  ["UTF-16 BE", Buffer.from("\ufeffё\r\nж\r\n", "utf16le").swap16()],
])("reads %s", async (_, bytes) => expect(await convert(bytes, "text", "matrix-html")).toBe("ё<br>ж\n"));

test.each([
  ["broken JSON", "[{", "slack-blocks", /not valid JSON/],
  ["JSON of another shape", "{}", "slack-blocks", /must be a JSON array/],
  ["another encoding", Buffer.from([0xef, 0xf0, 0xe8]), "text", /not valid UTF-8/],
  ["too much", "a".repeat(1024 * 1024 + 1), "text", /limit is 1 MB/],
  ["an unknown dialect", "a", "rtf", /Allowed choices are text, markdown/],
])("names the cause when given %s", async (_, input, from, cause) => {
  await expect(convert(input, from, "text")).rejects.toThrow(cause);
});
