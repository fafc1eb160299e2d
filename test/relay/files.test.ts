import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { file, PNG, sha256 } from "../support/samples.ts";
import { until } from "../support/until.ts";
import { inject, PLATFORMS, startStage } from "./stage.ts";

describe.each(PLATFORMS)("from %s", (platform) => {
  test("files arrive whole, once downloaded, in order with the text, and go when deleted", async () => {
    const stage = await startStage();
    const side = stage[platform];
    const downloads = inject(side, { operation: "download" }, undefined);
    const [document, image] = [file("схема.qxz"), file("plan.png", PNG, "image/png")];
    const root = await side.post("logs?");
    const id = await side.post({ text: "minutes attached", file: document });
    await side.post({ text: "", file: image, thread: root });
    await side.post("see above");
    await stage.flush(side);
    for (const other of stage.others(side)) {
      const copies = (await other.copies()).filter((seen) => seen.file || !seen.text.includes("📎"));
      expect(copies.map((seen) => seen.file?.name ?? seen.text.replace(`${side.name}: `, ""))).toEqual([
        "logs?",
        "minutes attached",
        "схема.qxz",
        "plan.png",
        "see above",
      ]);
      expect(copies[2].file).toMatchObject({ sha256: sha256(document.bytes), size: 70_000 });
      expect(copies[3].file).toMatchObject({ sha256: sha256(PNG), mimeType: "image/png", inline: true });
      expect(copies[3].thread ?? copies[3].replyTo).toBe(copies[0].id);
    }
    expect(downloads).toHaveLength(2);
    expect(await side.copies()).toEqual([]);
    const spool = join(dirname(stage.path), "data", "spool", String(stage.relay.store.epoch));
    await until(() => readdirSync(spool).length === 0);

    await side.remove(id);
    for (const other of stage.others(side))
      await until(async () => (await other.copies()).filter((seen) => seen.file).length === 1);
  });

  test("a file that is too large, stuck or refused becomes a notice, and its caption arrives", async () => {
    const stage = await startStage({ settings: { files: { max_size: "1MB", wait: "30ms" } } });
    const side = stage[platform];
    const [reader, picky] = stage.others(side);
    await side.post({ text: "take two", file: file("demo.mp4", Buffer.alloc(2_000_000)) });
    expect((await reader.copy("not mirrored")).text).toContain(
      "demo.mp4 (2 MB) was not mirrored: it is larger than 1 MB",
    );
    await reader.copy("take two");

    inject(picky, { operation: "upload" }, { kind: "refuse" }, Infinity);
    await side.post({ text: "invoice", file: file("inv.pdf") });
    await picky.copy("inv.pdf (70 kB) was not mirrored");
    await reader.copy((seen) => seen.file?.name === "inv.pdf");

    inject(side, { operation: "download" }, { kind: "unavailable" }, Infinity);
    await side.post({ text: "stuck", file: file("map.png") });
    await reader.copy("map.png (70 kB) was not mirrored");
    await stage.flush(side);
    expect(await stage.failed()).toEqual([]);
  });
});

test("a caption that an edit adds or takes away leaves a file on TrueConf its author and its one tally", async () => {
  const stage = await startStage();
  const { trueconf, slack } = stage;
  const lines = async () => (await trueconf.copies()).map((seen) => seen.file?.name ?? seen.text);
  const id = await slack.post({ text: "", file: file("a.png") });
  await slack.react(id, "🎉");
  await trueconf.copy("🎉 1");
  for (const [caption, shown] of [
    ["the plan", "the plan"],
    ["", "📎"],
  ]) {
    await slack.edit(id, caption);
    await trueconf.copy(`Ben: ${shown}\n`);
    expect(await lines()).toEqual([`Ben: ${shown}\n⤷ 🎉 1`, "a.png"]);
  }
  slack.world.deleteFile(slack.world.rawMessage(slack.room, id).files[0].id);
  await until(async () => (await lines()).length === 0, "the file and its label to go");
});
