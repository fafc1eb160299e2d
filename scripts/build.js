// Usage: node scripts/build.js [FOLDER]
// Plain JavaScript, because an install from a git URL builds on the system's Node, which may be 20.

import { mkdir, readFile, realpath, rename, writeFile } from "node:fs/promises";
import { basename, join, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { requireBuiltins } from "./build-builtins.js";
import { buildConsole } from "./build-console.js";
import { emojiTable } from "./build-emoji.js";
import { billOfMaterials, inventory, licenceNotices } from "./build-inventory.js";
import { leaveOutUnused } from "./build-unused.js";
import { BUNDLING } from "./bundling.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const wanted = resolve(process.argv[2] ?? join(root, "dist"));
await mkdir(wanted, { recursive: true });
// Node loads modules by their real paths, so the way back to the root must start from one.
const outdir = await realpath(wanted);

const program = build({
  ...BUNDLING,
  absWorkingDir: root,
  entryPoints: ["src/cli/main.ts"],
  outdir,
  define: { BUNDLE_TO_ROOT: JSON.stringify(relative(outdir, root)) },
  plugins: [leaveOutUnused, requireBuiltins, emojiTable],
  metafile: true,
  write: false,
});
const bundles = await Promise.all([program, buildConsole(root, outdir)]).catch((error) => {
  // esbuild has already printed the errors that it lists.
  if (error.errors) process.exit(1);
  throw error;
});

const outputFiles = bundles.flatMap((bundle) => bundle.outputFiles);
const metafiles = bundles.map((bundle) => bundle.metafile);
const files = new Map(outputFiles.map((file) => [basename(file.path), file.contents]));
// The crypto library reads this from beside its own code.
const WASM = "pkg/matrix_sdk_crypto_wasm_bg.wasm";
await mkdir(join(outdir, "pkg"), { recursive: true });
files.set(WASM, await readFile(new URL(WASM, import.meta.resolve("@matrix-org/matrix-sdk-crypto-wasm"))));
files.set("package.json", '{ "type": "module" }\n');
const contents = inventory(root, metafiles);
files.set("THIRD-PARTY-NOTICES.txt", licenceNotices(contents));
files.set("sbom.cdx.json", billOfMaterials(contents));

// A running daemon may yet load a chunk of an earlier build. So those stay, though not in the package;
// every file appears whole; and the entry point changes last.
files.set(".npmignore", ["*", "!pkg", ...[...files.keys()].map((name) => `!${name}`), ""].join("\n"));
await Promise.all([...files.keys()].filter((name) => name !== "main.js").map(publish));
await publish("main.js");

async function publish(name) {
  const draft = join(outdir, `${name}.${process.pid}.tmp`);
  await writeFile(draft, files.get(name));
  await rename(draft, join(outdir, name));
}
