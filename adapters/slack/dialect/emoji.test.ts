import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { fromHex, sourceEntries, TABLE_FILE, tableSource } from "../../../scripts/emoji-table.ts";
import { emojiKey } from "../../../src/format/emoji-key.ts";
import { emojiByName, nameOfEmoji } from "./emoji.ts";

describe("emoji", () => {
  test("the table is current", () => expect(readFileSync(TABLE_FILE, "utf8")).toBe(tableSource()));

  test("every emoji and skin tone of the source has a name that leads back to it", () => {
    const all = sourceEntries().flatMap((entry) => [entry, ...Object.values(entry.skin_variations ?? {})]);
    expect(all.map(({ unified }) => fromHex(unified)).filter((one) => emojiByName(nameOfEmoji(one)) !== one)).toEqual(
      [],
    );
  });

  test("names are Slack's", () => {
    expect(["👍\ufe0f", "❤", "👋🏼", "🫎", "a"].map(nameOfEmoji)).toEqual([
      "+1",
      "heart",
      "wave::skin-tone-3",
      "moose",
      undefined,
    ]);
    expect(["thumbsup", "tada::skin-tone-2", "constructor"].map(emojiByName)).toEqual(["👍", "🎉", undefined]);
    expect(emojiKey("👍\ufe0f")).toBe("👍");
  });
});
