import { type Command, Option } from "commander";
import { PLATFORMS } from "../../adapters/registry.ts";
import type { Dialect } from "../envelope/platform.ts";
import { AMPLE, asOneMessage, InputTooLarge, MAX_INPUT_BYTES } from "../format/limits.ts";
import { parseJsonInput } from "../lib/json.ts";
import { UsageError } from "./session.ts";

/** Ids mean something only on their own platform. */
type Listed = Dialect & { readonly platform?: string };

const ofPlatforms = PLATFORMS.flatMap(({ name: platform, dialects = {} }) =>
  Object.entries(dialects).map(([name, dialect]) => [name, { ...dialect, platform }] as const),
);

const DIALECTS: Readonly<Record<string, Listed>> = {
  text: {
    reader: async () => (await import("../format/text.ts")).readText,
    write: async (tree) => (await import("../format/text.ts")).writeText(tree),
  },
  markdown: {
    reader: async () => (await import("../format/markdown-read.ts")).readMarkdown,
    write: async (tree) => (await import("../format/markdown-write.ts")).writeMarkdown(tree),
  },
  ...Object.fromEntries(ofPlatforms),
  ranges: {
    platform: "ranges",
    async reader() {
      const { readRanges } = await import("../format/ranges-read.ts");
      return (input) => readRanges(parseJsonInput(input));
    },
    write: async (tree) => JSON.stringify((await import("../format/ranges-write.ts")).writeRanges(tree)),
  },
};

export const DIALECT_NAMES = Object.keys(DIALECTS);

export function registerConvert(program: Command): void {
  const dialect = (flags: string, description: string): Option =>
    new Option(flags, description).choices(DIALECT_NAMES).makeOptionMandatory();
  program
    .command("convert")
    .description("convert a message from one dialect to another, from standard input to standard output")
    .addOption(dialect("--from <dialect>", "the dialect of the input"))
    .addOption(dialect("--to <dialect>", "the dialect of the output"))
    .action(async ({ from, to }: { from: string; to: string }) => {
      if (process.stdin.isTTY) throw new UsageError("convert reads standard input: pipe a message in, or add < FILE");
      process.stdout.write(`${await convert(await readInput(process.stdin), from, to)}\n`);
    });
}

async function convert(input: string, from: string, to: string): Promise<string> {
  const [source, target] = [DIALECTS[from], DIALECTS[to]] as [Listed, Listed];
  const { nameMentions, silenceMentions } = await import("../format/mentions.ts");
  const read = await source.reader();
  const tree = await nameMentions(
    asOneMessage(() => read(input), AMPLE),
    async () => undefined,
  );
  return target.write(source.platform === target.platform ? tree : silenceMentions(tree));
}

/** The text, without its byte-order mark and its final newline. Windows PowerShell writes UTF-16. */
async function readInput(stream: AsyncIterable<Buffer>): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  // The rest is read and dropped, so that the program that writes it does not fail on a closed pipe first.
  for await (const chunk of stream) {
    size += chunk.length;
    if (size <= 4 * MAX_INPUT_BYTES) chunks.push(chunk);
    if (size > 64 * MAX_INPUT_BYTES) break;
  }
  if (size > 4 * MAX_INPUT_BYTES) throw new InputTooLarge();
  const input = decode(Buffer.concat(chunks)).replaceAll("\r\n", "\n").replace(/\n$/, "");
  if (Buffer.byteLength(input) > MAX_INPUT_BYTES) throw new InputTooLarge();
  return input;
}

function decode(bytes: Buffer): string {
  const mark = bytes.toString("hex", 0, 2);
  const encoding = mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`the input is not valid ${encoding.toUpperCase()}: save it as UTF-8`);
  }
}
