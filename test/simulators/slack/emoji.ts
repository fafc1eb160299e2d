import { createRequire } from "node:module";

const TONES = ["🏻", "🏼", "🏽", "🏾", "🏿"];
const fromHex = (hex: string) => String.fromCodePoint(...hex.split("-").map((point) => Number.parseInt(point, 16)));
const bare = (emoji: string) => emoji.replaceAll("\uFE0F", "");

let tables: { unicode: Map<string, string>; names: Map<string, string[]> } | undefined;

function load() {
  if (tables) return tables;
  tables = { unicode: new Map(), names: new Map() };
  for (const { unified, short_names, skin_variations } of createRequire(import.meta.url)("emoji-datasource")) {
    const forms = [[fromHex(unified), ""]];
    for (const [tones, variation] of Object.entries<{ unified: string }>(skin_variations ?? {})) {
      const numbers = [...fromHex(tones)].map((tone) => TONES.indexOf(tone) + 2);
      forms.push([fromHex(variation.unified), `::skin-tone-${numbers.join("-")}`]);
    }
    for (const [emoji, suffix] of forms) {
      const names = short_names.map((name) => name + suffix);
      tables.names.set(bare(emoji), names);
      for (const name of names) tables.unicode.set(name, emoji);
    }
  }
  return tables;
}

export const unicodeOf = (name: string) => load().unicode.get(name);

/** Every name of a Unicode emoji, the main one first. `:name:` is a custom emoji. */
export function namesOf(emoji: string): string[] {
  const names = /^:.+:$/.test(emoji) ? [emoji.slice(1, -1)] : load().names.get(bare(emoji));
  if (!names) throw new Error(`Slack has no emoji ${emoji}`);
  return names;
}
