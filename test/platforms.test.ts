import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PLATFORMS } from "../adapters/registry.ts";
import { packageRoot } from "../src/lib/package-root.ts";

/** The files that may name a platform in their code, and why. */
const ALLOWED = {
  "src/features/hooks/requests.ts": "hooks take Slack's and TrueConf's payloads, whichever accounts there are",
  "src/features/hooks/routes.ts": "/hook/TOKEN/slack answers as Slack's incoming webhooks do",
};

const NAMES = new RegExp(PLATFORMS.map(({ name }) => name).join("|"), "i");
/** A comment may well say which platform's quirk is the reason for something. */
const COMMENTS = /^\s*(\/\/|\/\*|\*).*/gm;

test("only its own folder and the registry name a platform", () => {
  const naming = globSync("{src,console}/**/*.{ts,tsx,css,html}", { cwd: packageRoot })
    .filter((file) => !file.endsWith(".test.ts"))
    .filter((file) => NAMES.test(readFileSync(join(packageRoot, file), "utf8").replace(COMMENTS, "")))
    .map((file) => file.replaceAll("\\", "/"));
  expect(naming.sort()).toEqual(Object.keys(ALLOWED));
});

test.each(PLATFORMS)("$title loads no library and none of its own code until it is used", ({ name }) => {
  const source = readFileSync(join(packageRoot, "adapters", name, "platform.ts"), "utf8");
  const loaded = Array.from(source.matchAll(/^import (?!type )[^;]*?"(.+)";/gm), ([, path]) => path);
  expect(loaded.filter((path) => !/^node:|\/lib\/json\.ts$/.test(path))).toEqual([]);
});
