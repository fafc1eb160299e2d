import entries from "emoji-datasource/emoji.json" with { type: "json" };
import { describe, expect, test } from "vitest";
import { emojiKey } from "../../../src/format/characters.ts";
import { emojiByName, nameOfEmoji } from "./emoji.ts";

const fromHex = (unified) => String.fromCodePoint(...unified.split("-").map((hex) => Number.parseInt(hex, 16)));

describe("emoji", () => {
  test("every emoji and skin tone of the source has a name that leads back to it", () => {
    const all = entries.flatMap((entry) => [entry, ...Object.values(entry.skin_variations ?? {})]);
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
