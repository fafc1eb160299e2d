import { existsSync } from "node:fs";
import { parseDotenv } from "../../config/dotenv.ts";
import { readText, UNDECODABLE, UnreadableFile } from "../../lib/text-file.ts";

const HEADING = "# chatspan's secrets. Keep this file private, and out of version control.\n";

/** What a `.env` file holds, or the start of a new one. */
export function readEnvFile(path: string): string {
  if (!existsSync(path)) return HEADING;
  try {
    const text = readText(path);
    if (text.includes(UNDECODABLE)) throw new UnreadableFile("is in a legacy code page", "Save it as UTF-8.");
    return text;
  } catch (error) {
    throw error instanceof UnreadableFile ? new Error(`${path} ${error.problem}. ${error.fix}`) : error;
  }
}

/** Sets the variables, and keeps every other line. */
export function withVariables(text: string, variables: ReadonlyMap<string, string>): string {
  const kept = text.split("\n").filter((line) => ![...parseDotenv(line).keys()].some((name) => variables.has(name)));
  const added = [...variables].map(([name, value]) => `${name}=${quoted(value)}`);
  return `${[kept.join("\n").trimEnd(), ...added].join("\n")}\n`;
}

/** Bare where that is safe, since `docker run --env-file` would keep the quotes. */
function quoted(value: string): string {
  if (/^[\w@%+=:,./-]+$/.test(value)) return value;
  return value.includes("'") ? `"${value.replace(/["\\]/g, "\\$&")}"` : `'${value}'`;
}
