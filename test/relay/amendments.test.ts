import { describe, expect, test } from "vitest";
import { file } from "../support/samples.ts";
import { PLATFORMS, startStage } from "./stage.ts";

test("an edit grows and shrinks a split message, and a delete takes every part", async () => {
  const stage = await startStage();
  const { matrix } = stage;
  const id = await matrix.post("short");
  for (const count of [2500, 2, 2300]) {
    await matrix.edit(id, "слово ".repeat(count).trim());
    await stage.flush(matrix);
    for (const other of stage.others(matrix)) {
      const copies = await other.copies();
      expect(copies.flatMap((seen) => seen.text.match(/слово/g))).toHaveLength(count);
      expect(copies.length > 1).toBe(count > 2);
    }
  }
  await stage.restart();
  await matrix.remove(id);
  await stage.flush(matrix);
  for (const other of stage.others(matrix)) expect(await other.copies()).toEqual([]);
});

describe("deleting a copy", () => {
  test.each(PLATFORMS)("on %s stays local, and no edit brings it back", async (platform) => {
    const stage = await startStage();
    const moderated = stage[platform];
    const [home, third] = stage.others(moderated);
    const id = await home.post("rude");
    await moderated.remove((await moderated.copy("rude")).id);
    await stage.flush(moderated);
    await home.edit(id, "ruder");
    await stage.flush(home);
    expect([await moderated.transcript(), await third.transcript()]).toEqual([[], [`${home.name}: ruder`]]);
  });

  test("is passed on where the bridge says so, but our own trimming is not", async () => {
    const stage = await startStage({ bridge: { moderation: true } });
    const { trueconf, slack, matrix } = stage;
    const id = await matrix.post("long ".repeat(4000));
    await stage.flush(matrix);
    await matrix.edit(id, "rude");
    await stage.flush(matrix);
    await stage.flush(slack);
    const copy = await trueconf.copy("rude");
    await slack.remove((await slack.copy("rude")).id);
    await trueconf.gone(copy.id);

    await matrix.post({ text: "ruder", file: file("a.png") });
    const picture = await slack.copy((seen) => seen.file);
    await slack.remove((await slack.copy("ruder")).id);
    await slack.gone(picture.id);
  });
});
