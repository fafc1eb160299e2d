import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";

const PACKAGE_FOLDER = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/;
const LEGAL_FILE = /^((un)?licen[cs]e|copying|notice)/i;

/** The licence of every library with code in these `outputs` of an esbuild metafile. */
export async function licenceNotices(root, outputs) {
  const sources = outputs.flatMap((output) => Object.keys(output.inputs));
  const folders = new Set(sources.flatMap((source) => PACKAGE_FOLDER.exec(source) ?? []));
  const notices = new Set(await Promise.all([...folders].sort().map((folder) => noticeOf(join(root, folder)))));
  return ["This bundle contains the following libraries.", ...notices].join(`\n\n${"=".repeat(80)}\n\n`);
}

async function noticeOf(folder) {
  const { name, version, license } = JSON.parse(await readFile(join(folder, "package.json"), "utf8"));
  const entries = await readdir(folder, { withFileTypes: true });
  const legal = entries.filter((entry) => entry.isFile() && LEGAL_FILE.test(entry.name));
  const texts = await Promise.all(legal.map((entry) => readFile(join(folder, entry.name), "utf8")));
  return [`${name} ${version}${license ? ` (${license})` : ""}`, ...texts].join("\n\n").trim();
}
