import type { Call, FileInfo, Location, Membership, Topic } from "../../envelope/events.ts";
import { cleanFileName, cleanName, opensLikeAuthor } from "../../format/names.ts";
import { byteSize } from "../../format/phrases.ts";
import { type Inline, paragraph, type RichText, text } from "../../format/tree.ts";

// The words that the bridge adds to, or says in place of, what people wrote.

const aside = (words: string): Inline[] => [text(words, { italic: true }), text(" ")];

export const replyMark = (): Inline[] => aside("(reply)");

export const forwardMark = (name: string): Inline[] => aside(`(forwarded from ${cleanName(name, 80)})`);

const timeFormats = new Map<string, Intl.DateTimeFormat>();

export function lateMark(at: number, timeZone: string): Inline[] {
  // Swedish writes dates the ISO way.
  const format =
    timeFormats.get(timeZone) ?? new Intl.DateTimeFormat("sv", { dateStyle: "short", timeStyle: "short", timeZone });
  timeFormats.set(timeZone, format);
  return aside(`(sent ${format.format(at)} ${timeZone})`);
}

export const fileName = (file: FileInfo): string => cleanFileName(file.name);

export const fileLabel = (files: readonly FileInfo[]): RichText => [
  paragraph(text(`📎 ${files.map(fileName).join(", ")}`.trimEnd())),
];

export function fileNotice(file: FileInfo, reason: string): RichText {
  const size = file.size === undefined ? "" : ` (${byteSize(file.size)})`;
  return [paragraph(text(`📎 ${fileName(file)}${size} `), text(`was not mirrored: ${reason}`, { italic: true }))];
}

/** For more files than can have a notice each. */
export function filesNotice(files: readonly FileInfo[], reason: string): RichText {
  const lead = text(`${files.length} files were not mirrored: ${reason}`, { italic: true });
  return [paragraph(lead, text(files.map((file) => `\n📎 ${fileName(file)}`).join("")))];
}

export function cleanLocation(location: Location): Location {
  return { ...location, title: cleanName(location.title ?? "", 200) || undefined };
}

export function mapLink({ latitude, longitude, title }: Location): RichText {
  const link = `https://www.openstreetmap.org/?mlat=${latitude}&mlon=${longitude}#map=16/${latitude}/${longitude}`;
  return [paragraph(text("📍 "), text(title ?? `${latitude}, ${longitude}`, { link }))];
}

export function announcement(event: Membership | Topic | Call, platform: string): RichText {
  const said = (words: string, ...rest: Inline[]): RichText => [paragraph(text(words, { italic: true }), ...rest)];
  switch (event.kind) {
    case "membership":
      return said(`${event.joined ? "joined" : "left"} on ${platform}`);
    case "call":
      return said(`started a call on ${platform}`);
    case "topic":
      return event.text.trim() === ""
        ? said(`removed the ${event.field} on ${platform}`)
        : said(`changed the ${event.field} on ${platform} to`, text(` ${event.text}`));
  }
}

/** Such as "👍 2  🎉 1", cut to whole entries. */
export function tallyLine(counts: readonly (readonly [emoji: string, count: number])[], limit: number): string {
  let line = "";
  for (const [emoji, count] of counts) {
    // A reaction can be any text, and a tally can be a message of its own.
    const entry = opensLikeAuthor(`${emoji} ${count}`) ? `“${emoji}”` : emoji;
    const longer = `${line}${line && "  "}${entry} ${count}`;
    if (longer.length > limit - 2) return `${line} …`;
    line = longer;
  }
  return line;
}
