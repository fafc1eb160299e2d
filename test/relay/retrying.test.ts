import { describe, expect, test } from "vitest";
import { retryFailed } from "../../src/store/deliveries.ts";
import { file } from "../support/samples.ts";
import { until } from "../support/until.ts";
import { failing } from "./impatient.ts";
import { PLATFORMS, startStage } from "./stage.ts";

describe.each(PLATFORMS)("from %s", (platform) => {
  test("a retry sends what stands now, or nothing, though the rooms were unlinked meanwhile", async () => {
    const stage = await startStage();
    const source = stage[platform];
    const [target] = stage.others(source);
    const amended = await source.post("shown");
    await target.copy("shown");
    const outage = failing(target, ({ operation }) => /send|edit/.test(operation), { kind: "unavailable" });
    const [edited, deleted] = [await source.post("secret 1"), await source.post("secret 2")];
    await source.post("unchanged");
    await source.edit(amended, "secret 3");
    await until(async () => (await stage.sql`select from deliveries where kind = 'edit'`).length > 0);
    await until(async () => (await stage.queued()) === 4);

    const { bridges } = stage.config;
    stage.config.bridges = {};
    await stage.restart();
    await until(async () => (await stage.failed()).length === 4);
    await source.edit(edited, "public");
    await source.remove(deleted);
    await source.edit(amended, "shown");
    outage.stop();
    stage.config.bridges = bridges;
    await stage.restart();
    await stage.flush(source);
    expect(await retryFailed("all")(stage.db)).toHaveLength(4);
    await stage.drained();
    const words = (await target.transcript()).map((line) => line.split(" ").at(-1));
    expect(words).toEqual(["shown", "public", "unchanged"]);
  });
});

test("a reply does not quote back what a moderator has deleted", async () => {
  const stage = await startStage();
  const { trueconf, matrix } = stage;
  const id = await trueconf.post("rude words");
  await matrix.remove((await matrix.copy("rude words")).id);
  await until(async () => (await stage.sql`select from copies where state = 'moderated'`).length);
  await trueconf.post({ text: "indeed", replyTo: id });
  await matrix.copy("indeed");
  expect(await matrix.transcript()).toEqual(["Ana: (reply) indeed"]);
});

test("a retry sends a file that has moved into the place of one already sent", async () => {
  const stage = await startStage();
  const { slack, matrix } = stage;
  const refusal = failing(matrix, ({ operation }) => operation === "send", { kind: "refuse" });
  await slack.post({ text: "", file: file("second.bin") });
  const [{ id }] = await until(async () => (await stage.failed()).length > 0 && stage.failed());
  // As if the post had had another file before this one, which crossed and has since been edited away.
  await stage.sql`
    insert into copies (message_id, room_id, sent_at, hash, role, state, position, native_id, file_id)
    select message_id, room_id, 0, 0, 'file', 'removed', 0, '$gone', 'first' from deliveries where id = ${id}`;
  refusal.stop();
  await retryFailed("all")(stage.db);
  await matrix.copy((seen) => seen.file?.name === "second.bin");
});
