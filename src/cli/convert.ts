import { type Command, Option } from "commander";
import { AMPLE, asOneMessage } from "../format/allowance.ts";
import { InputTooLarge, MAX_INPUT_BYTES } from "../format/limits.ts";
import type { RichText } from "../format/tree.ts";
import { UsageError } from "./errors.ts";

interface Dialect {
  /** Ids mean something only on their own platform. */
  readonly platform?: string;
  reader(): Promise<(input: string) => RichText>;
  write(tree: RichText): Promise<string>;
}

const DIALECTS = {
  text: {
    reader: async () => (await import("../format/text.ts")).readText,
    write: async (tree) => (await import("../format/text.ts")).writeText(tree),
  },
  markdown: {
    reader: async () => (await import("../format/markdown.ts")).readMarkdown,
    write: async (tree) => (await import("../format/markdown.ts")).writeMarkdown(tree),
  },
  "trueconf-html": {
    platform: "trueconf",
    async reader() {
      const { readTrueconf } = await import("../../adapters/trueconf/dialect/read.ts");
      return (html) => readTrueconf(html, "html");
    },
    write: async (tree) => (await import("../../adapters/trueconf/dialect/write.ts")).writeTrueconf(tree),
  },
  "matrix-html": {
    platform: "matrix",
    async reader() {
      const { readMatrix } = await import("../../adapters/matrix/dialect/read.ts");
      return (html) => readMatrix({ body: "", html, isReply: true, mentionsRoom: false });
    },
    write: async (tree) => (await import("../../adapters/matrix/dialect/write.ts")).writeMatrix(tree).html,
  },
  "slack-mrkdwn": {
    platform: "slack",
    reader: async () => (await import("../../adapters/slack/dialect/mrkdwn.ts")).readMrkdwn,
    write: async (tree) => (await import("../../adapters/slack/dialect/mrkdwn.ts")).writeMrkdwn(tree),
  },
  "slack-blocks": {
    platform: "slack",
    async reader() {
      const { readSlackMessage } = await import("../../adapters/slack/dialect/read.ts");
      return (input) => readSlackMessage(slackMessage(input));
    },
    async write(tree) {
      const { writeRichText } = await import("../../adapters/slack/dialect/rich-text-write.ts");
      return JSON.stringify(writeRichText(tree));
    },
  },
  ranges: {
    platform: "ranges",
    async reader() {
      const { readRanges } = await import("../format/ranges.ts");
      return (input) => readRanges(parseJson(input));
    },
    write: async (tree) => JSON.stringify((await import("../format/ranges.ts")).writeRanges(tree)),
  },
} satisfies Record<string, Dialect>;

type DialectName = keyof typeof DIALECTS;

export const DIALECT_NAMES = Object.keys(DIALECTS) as DialectName[];

export function registerConvert(program: Command): void {
  const dialect = (flags: string, description: string): Option =>
    new Option(flags, description).choices(DIALECT_NAMES).makeOptionMandatory();
  program
    .command("convert")
    .description("convert a message from one dialect to another, from standard input to standard output")
    .addOption(dialect("--from <dialect>", "the dialect of the input"))
    .addOption(dialect("--to <dialect>", "the dialect of the output"))
    .action(async ({ from, to }: { from: DialectName; to: DialectName }) => {
      if (process.stdin.isTTY) throw new UsageError("convert reads standard input: pipe a message in, or add < FILE");
      process.stdout.write(`${await convert(await readInput(process.stdin), from, to)}\n`);
    });
}

async function convert(input: string, from: DialectName, to: DialectName): Promise<string> {
  const [source, target]: [Dialect, Dialect] = [DIALECTS[from], DIALECTS[to]];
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

function parseJson(input: string): unknown {
  try {
    return JSON.parse(input);
  } catch (error) {
    throw new Error(`the input is not valid JSON: ${error instanceof Error ? error.message : error}`);
  }
}

/** A whole message is taken too, as Block Kit Builder and the API give it. */
function slackMessage(input: string): object {
  const json = parseJson(input);
  if (Array.isArray(json)) return { blocks: json };
  const isMessage =
    typeof json === "object" &&
    json !== null &&
    ["blocks", "attachments"].some((key) => Array.isArray(Reflect.get(json, key)));
  if (!isMessage)
    throw new Error('slack-blocks must be a JSON array of blocks, or a message with "blocks" or "attachments"');
  return json;
}
