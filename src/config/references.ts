// biome-ignore-all lint/suspicious/noTemplateCurlyInString: `${…}` is the syntax that this file reads.
import { resolve } from "node:path";
import { type Advice, Refusal } from "../lib/refusal.ts";
import { readText, UNDECODABLE, UnreadableFile } from "../lib/text-file.ts";
import { code, nearest } from "./advice.ts";
import { trim } from "./document.ts";
import { type Assignment, parseDotenv } from "./dotenv.ts";
import type { Sources } from "./watch.ts";

/** An escape, a reference with at most one more inside it, or the start of a broken one. */
const TOKEN = /\$\$\{|\$\{(\w+)\}|\$\{(?:file:|(\w+):-)((?:[^{}]|\{[^{}]*\})*)\}|\$\{/g;
const LITERAL = "For a literal `${`, write `$${`.";

type Warn = (advice: Advice) => void;

/** Fills in `${VAR}`, `${VAR:-default}` and `${file:PATH}`. What is filled in is never expanded again. */
export class References {
  readonly #sources: Sources;
  readonly #folder: string;
  readonly #env: NodeJS.ProcessEnv;
  readonly #dotenvPath: string;
  #assignments: ReadonlyMap<string, Assignment> | undefined;

  constructor(folder: string, env: NodeJS.ProcessEnv, sources: Sources) {
    this.#sources = sources;
    this.#folder = folder;
    this.#env = env;
    this.#dotenvPath = resolve(folder, ".env");
    // Even if it is absent, since it may appear later.
    sources.add(this.#dotenvPath);
  }

  expand(text: string, warn: Warn): string {
    return text.replace(TOKEN, (token, bare?: string, withDefault?: string, rest?: string) => {
      const name = bare ?? withDefault;
      if (token === "$${") return "${";
      if (!token.endsWith("}")) {
        const fix = `Write \`\${VAR}\`, \`\${VAR:-default}\` or \`\${file:PATH}\`. ${LITERAL}`;
        throw new Refusal({ problem: "has a `${` that is not a reference", fix });
      }
      if (name === undefined) return this.read(this.expand(rest ?? "", warn).trim(), readValue);
      const value = this.#variable(name, warn);
      if (value) return value;
      if (rest !== undefined) return this.expand(rest, warn);
      throw new Refusal(this.#lacking(name, value === "", token === text));
    });
  }

  /** Reads a file that the configuration names. */
  read<T>(written: string, reader: (path: string) => T): T {
    const path = resolve(this.#folder, written);
    this.#sources.add(path);
    try {
      return reader(path);
    } catch (error) {
      if (!(error instanceof UnreadableFile)) throw error;
      throw new Refusal({ problem: `needs ${path}, which ${error.problem}`, fix: error.fix });
    }
  }

  #variable(name: string, warn: Warn): string | undefined {
    const real = this.#env[name];
    // A secret that was made with `echo` ends in a line break.
    if (typeof real === "string") return real.replace(/\r?\n$|\r$/, "");
    const assignment = this.#dotenv().get(name);
    if (!assignment) return undefined;

    const { line, value, comment, unclosed } = assignment;
    const about = (what: string, fix: string): Advice => ({
      problem: `takes ${name} from ${this.#dotenvPath}:${line}, ${what}`,
      fix,
    });
    const quote = `If the # is part of the value, write ${name}='…'; if it starts a comment, move that to its own line.`;
    if (value.includes(UNDECODABLE)) throw new Refusal(about("which is in a legacy code page", "Save it as UTF-8."));
    if (unclosed) throw new Refusal(about("whose quotes do not match", `Write ${name}='…' on one line.`));
    if (/^\s#\S/.test(comment)) throw new Refusal(about("where ` #` cuts it short", quote));
    if (comment && value) warn(about("and reads it only up to ` #`", quote));
    return value;
  }

  /** Read only when needed: under systemd the file is often root's, and its values are in the environment already. */
  #dotenv(): ReadonlyMap<string, Assignment> {
    this.#assignments ??= this.read(this.#dotenvPath, (path) => {
      try {
        return parseDotenv(readText(path));
      } catch (error) {
        if (error instanceof UnreadableFile && error.missing) return new Map();
        throw error;
      }
    });
    return this.#assignments;
  }

  #lacking(name: string, empty: boolean, wholeValue: boolean): Advice {
    // Amid other text, something that does not look like a variable's name may be a piece of a password.
    if (!wholeValue && !/^[A-Z][A-Z\d_]+$/.test(name)) {
      return { problem: "has a `${…}` whose variable has no value", fix: `Set the variable. ${LITERAL}` };
    }
    if (empty) {
      const place = name in this.#env ? "the environment" : `${this.#dotenvPath}:${this.#dotenv().get(name)?.line}`;
      const fix = `Give it a value, or write \`\${${name}:-}\` to leave the key out when it has none.`;
      return { problem: `needs ${name}, which is empty in ${place}`, fix };
    }
    const guess = nearest(name, [...this.#dotenv().keys(), ...Object.keys(this.#env)]);
    const fix = `Set it in the environment, or add ${name}=… to ${this.#dotenvPath}.`;
    return { problem: `needs ${name}, which is not set`, fix: guess ? `${fix} Or did you mean ${code(guess)}?` : fix };
  }
}

function readValue(path: string): string {
  const value = trim(readText(path));
  if (value === "") throw new UnreadableFile("is empty", "Put the value in it.");
  if (value.includes(UNDECODABLE)) throw new UnreadableFile("is in a legacy code page", "Save it as UTF-8.");
  return value;
}
