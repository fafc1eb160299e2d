import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { createLog } from "./log.ts";

function capture({ secrets = [], format = "auto", ...stream } = {}) {
  const lines = [];
  const log = createLog({ level: "info", format }, secrets, { ...stream, write: (line) => lines.push(line) });
  return { log, lines, last: () => JSON.parse(lines.at(-1)) };
}

const scrub = (secret, text) => capture({ secrets: [secret] }).log.scrub(text);

describe("lines", () => {
  it("are JSON away from a terminal, with the fields of every parent", () => {
    const { log, last } = capture();
    log.child({ account: "team", room: "A" }).child({ room: "B" }).warn({ tries: 2, level: "mine" }, "100%s held");
    const time = expect.stringMatching(/^\d{4}-.*Z$/);
    expect(last()).toEqual({
      level: "warn",
      time,
      account: "team",
      room: "B",
      tries: 2,
      level_: "mine",
      msg: "100%s held",
    });
  });

  it("are readable on a terminal, with a stack trace below", () => {
    const { log, lines } = capture({ isTTY: true });
    log.error({ account: "my team", rooms: ["A"], error: new TypeError("bad") }, "stopped");
    const [head, frame] = lines[0].split("\n");
    expect(head).toMatch(/^\S+Z ERROR stopped account="my team" rooms=\["A"\] error.name=TypeError error.message=bad$/);
    expect(frame).toMatch(/^ {4}at .*log\.test\.ts/);
  });

  it("have colour only where the terminal wants it, and the format can be forced", () => {
    const written = [{ isTTY: true, hasColors: () => true }, { format: "text" }, { format: "json", isTTY: true }].map(
      (options) => {
        const { log, lines } = capture(options);
        log.info({}, "up");
        return lines[0];
      },
    );
    expect(written[0]).toContain("\x1b[32mINFO");
    expect(written[1]).toMatch(/^[\w:.-]+ INFO {2}up\n$/);
    expect(JSON.parse(written[2]).msg).toBe("up");
  });

  it.each(["text", "json"])("in %s carry no control character", (format) => {
    const { log, lines } = capture({ format });
    const name = "a\x1b[2J\r\n\x07\x7f\x9b\u202e\u2028b";
    log.info({ name, [name]: { [name]: [name] } }, name);
    expect(lines[0]).toMatch(/^[ -~]+\n$/);
  });

  it("follow a new level, in children too", () => {
    const { log, lines } = capture();
    const child = log.child({});
    child.debug({}, "unseen");
    log.setLevel("debug");
    child.debug({}, "seen");
    expect(lines.map((line) => JSON.parse(line).msg)).toEqual(["seen"]);
  });

  it("take any value, and leave out the request that a library hung on its error", () => {
    const { log, last } = capture();
    const loop = {};
    loop.self = loop;
    const cause = Object.assign(new Error("reset"), { code: "ECONNRESET" });
    const err = Object.assign(new Error("failed", { cause }), { body: "lunch?" });
    log.info({ loop, big: 5n, ids: new Set(["A"]), bytes: Buffer.from("lunch?"), at: new Date(0), err }, "odd");
    expect(last()).toMatchObject({ loop: { self: "…" }, big: "5", ids: ["A"], bytes: "6 bytes" });
    expect(last()).toMatchObject({ at: "1970-01-01T00:00:00.000Z", err: { cause: { code: "ECONNRESET" } } });
    expect(last().err).not.toHaveProperty("body");
  });
});

describe("secrets", () => {
  const secret = 'pa"ss\\ /wö&rd';

  it.each(["text", "json"])("are hidden in every part of a %s line, also when learnt late", (format) => {
    const { log, lines } = capture({ format });
    const child = log.child({ token: "xoxb-12345" });
    log.hide(["xoxb-12345"]);
    const error = new Error("no", { cause: new Error("Bearer xoxb-12345") });
    child.error({ error, url: new URL("http://a.test/xoxb-12345"), by: { "xoxb-12345": 1 } }, "with xoxb-12345");
    expect(lines[0]).toContain("with ***");
    expect(lines[0]).not.toContain("xoxb");
  });

  it.each([
    JSON.stringify(secret).slice(1, -1),
    'pa\\\\\\"ss\\\\\\\\ /wö&rd',
    encodeURIComponent(secret),
    encodeURIComponent(secret).toLowerCase(),
    encodeURI(secret),
    "pa%22ss%5C+%2Fw%C3%B6%26rd",
  ])("are hidden when written as %s", (spelling) => {
    expect(scrub(secret, `sent${spelling}twice${spelling}`)).toBe("sent***twice***");
  });

  it.each([
    ["postgres://app:p%40ss@a.test,b.test/chat", "app with p@ss or p%40ss at a.test", "app with *** or *** at a.test"],
    ["postgres://a.test/chat?password=hunter2&ssl=true", "tried hunter2", "tried ***"],
    ["http://ana:hunter2@proxy.test:3128", `Basic ${btoa("ana:hunter2")} to proxy.test`, "Basic *** to proxy.test"],
  ])("include the password inside %s", (url, text, scrubbed) => {
    expect(scrub(url, text)).toBe(scrubbed);
  });

  it.each([
    ["x", "next Matrix fix: password=x, pw%3Dx, a\\nx", "next Matrix fix: password=***, pw%3D***, a\\n***"],
    ["1234", "C01234 at 1712345678 with 1234", "C01234 at 1712345678 with ***"],
    ["мир", "мир и примирение", "*** и примирение"],
    ["", "as it was", "as it was"],
  ])("as short as %j leave other words alone", (short, text, scrubbed) => {
    expect(scrub(short, text)).toBe(scrubbed);
  });

  it("that overlap leave nothing of each other", () => {
    expect(capture({ secrets: ["abcdefghij", "fghijklmno"] }).log.scrub("<abcdefghijklmno>")).toBe("<***>");
  });

  it("never break a line's JSON", async () => {
    const awkward = fc.oneof(
      fc.constantFrom('"', ",", ":", "{", "\\", "7", "info", "level"),
      fc.string({ unit: "binary" }),
    );
    const property = fc.property(awkward, (hidden) => {
      fc.pre(hidden.trim() !== "");
      const { log, last } = capture({ secrets: [hidden] });
      log.info({ count: 7, value: hidden }, hidden);
      expect(last()).toMatchObject({ level: "info", count: 7, value: "***", msg: "***" });
    });
    await fc.assert(property, { seed: 1 });
  });
});
