import { expect, test } from "vitest";
import { PNG } from "../support/samples.ts";
import { until } from "../support/until.ts";
import { type Kind, type Row, rowsOf, runErrorTable } from "./error-table.ts";
import { failing } from "./impatient.ts";
import { setStage, startStage } from "./stage.ts";

/** Every code of the Chatbot Connector's list, and some that it lacks. */
const ROWS: Row[] = [
  ...rowsOf("request", [300, 2, 100, 101, 102, 103, 104, 202, 301, 306, 307, 308, 309, 310, 311, 312, 399]),
  ...rowsOf("request", [400, 401, 402, 403, 404, 405, 406, 407, 408]),
  ...rowsOf("request", [1, 313, 999, -1, "BUSY"]),
  ...rowsOf("room", [303, 302, 304, 305]),
  ...rowsOf("account", [203, 200, 201, 204]),
];

const calling = (deed: Kind["deed"], name: string): Kind => ({ deed, name, is: ({ method }) => method === name });

const KINDS: Kind[] = [
  ...(["post", "reply", "edit", "delete", "download", "history"] as const).map((deed) => ({ deed })),
  { deed: "look", doubt: { kind: "fail-after" } },
  // A tally is read back, and then edited.
  ...["getMessageById", "editMessage"].map((name) => calling("reaction", name)),
  ...["getFileUploadLimits", "uploadFile", "/bridge/api/client/v1/files", "sendFile"].map((name) =>
    calling("upload", name),
  ),
  calling("download", "getFileInfo"),
];

test("no TrueConf error stops a chat that takes other messages", async () => {
  await runErrorTable("trueconf", { rows: ROWS, kinds: KINDS, account: { settle_time: 0.001 } });
});

test("a WebP sticker reaches TrueConf as an image, and a file that is denied as a notice", async () => {
  const { trueconf, matrix } = await startStage();
  const url = "mxc://stickers.test/cat";
  matrix.world.media.set(url, { status: 200, headers: { "content-type": "image/webp" }, body: PNG });
  const client = await matrix.world.member(matrix.room, matrix.person);
  const sticker = (body) => client.send(matrix.room, "m.sticker", { body, url, info: { mimetype: "image/webp" } });
  await sticker("cat");
  expect((await trueconf.copy((seen) => seen.file)).file).toMatchObject({ mimeType: "image/webp", inline: true });
  failing(trueconf, ({ method }) => method === "sendFile", { kind: "error", code: 303 });
  await sticker("dog");
  await trueconf.copy((seen) => /dog\.webp.* was not mirrored/.test(seen.text));
});

test("a wrong TrueConf password is tried three times, and again after a reload", async () => {
  const stage = await setStage();
  const { world } = stage.trueconf;
  const { password } = world.bot;
  world.bot.password = "changed";
  const { requests } = failing(stage.trueconf, ({ method }) => method.endsWith("/token"), {
    kind: "stall",
    until: Promise.resolve(),
  });
  await stage.start({ ready: false });
  await until(() => stage.status(stage.trueconf).problem?.cure.includes("Logins pause for 60 minutes"));
  await stage.flush(stage.slack, [stage.matrix]);
  expect(requests).toHaveLength(3);
  world.bot.password = password;
  await stage.reload();
  expect(requests).toHaveLength(4);
});
