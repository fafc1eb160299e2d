import { emojiKey } from "../../../src/format/characters.ts";
import { EMOJI_TABLE } from "./emoji-table.cjs";

/** Slack numbers the five tones from 2. */
const TONES = ["2", "3", "4", "5", "6"];

export function toneModifier(tone: number | string): string {
  return String.fromCodePoint(0x1f3fb + Number(tone) - 2);
}

let rows: Map<string, string> | undefined;
let names: Map<string, string> | undefined;

function rowsByName(): Map<string, string> {
  rows ??= new Map(EMOJI_TABLE.split("\n").flatMap((row) => namesIn(row).map((name) => [name, row] as const)));
  return rows;
}

function namesIn(row: string): string[] {
  return row.slice(0, row.indexOf(" ")).split(",");
}

function form(row: string, first?: string, second = first): string | undefined {
  const [, untoned, oneTone, twoTones] = row.split(" ");
  if (first === undefined || second === undefined) return untoned;
  const template = first === second ? oneTone : twoTones;
  return template?.replace(/[AB]/g, (slot) => toneModifier(slot === "A" ? first : second));
}

/** The emoji for one of Slack's names, such as `tada` or `wave::skin-tone-3`. A tone that it cannot take is ignored. */
export function emojiByName(name: string): string | undefined {
  const [, base = "", first, second] = /^([^:]+)(?:::skin-tone-([2-6])(?:-([2-6]))?)?$/.exec(name) ?? [];
  const row = rowsByName().get(base);
  return row && (form(row, first, second) ?? form(row));
}

/** Slack's name for an emoji, with its tone. */
export function nameOfEmoji(emoji: string): string | undefined {
  names ??= new Map(EMOJI_TABLE.split("\n").flatMap(namedForms));
  return names.get(emojiKey(emoji));
}

function namedForms(row: string): [key: string, name: string][] {
  const [name = ""] = namesIn(row);
  const forms: [string, string][] = [[emojiKey(form(row) ?? ""), name]];
  if (form(row, "2") === undefined) return forms;
  for (const first of TONES) {
    for (const second of TONES) {
      const toned = form(row, first, second);
      if (toned) forms.push([emojiKey(toned), `${name}::skin-tone-${first === second ? first : `${first}-${second}`}`]);
    }
  }
  return forms;
}
