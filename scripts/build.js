// Usage: node scripts/build.js [FOLDER]
// Plain JavaScript, because an install from a git URL builds on the system's Node, which may be 20.

import { mkdir, realpath, rename, writeFile } from "node:fs/promises";
import { basename, join, relative, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { buildConsole } from "./build-console.js";
import { licenceNotices } from "./build-notices.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const wanted = resolve(process.argv[2] ?? join(root, "dist"));
await mkdir(wanted, { recursive: true });
// Node loads modules by their real paths, so the way back to the root must start from one.
const outdir = await realpath(wanted);

const program = build({
  absWorkingDir: root,
  entryPoints: ["src/cli/main.ts"],
  outdir,
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node22.13",
  minify: true,
  keepNames: true,
  // Node prints the whole line at which an uncaught error was thrown.
  lineLimit: 300,
  sourcemap: true,
  sourcesContent: false,
  legalComments: "external",
  define: { BUNDLE_TO_ROOT: JSON.stringify(relative(outdir, root)) },
  // Bundled CommonJS libraries still `require` Node's own modules.
  banner: {
    js: 'import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url);',
  },
  metafile: true,
  write: false,
  logLevel: "warning",
});
const bundles = await Promise.all([program, buildConsole(root, outdir)]).catch((error) => {
  // esbuild has already printed the errors that it lists.
  if (error.errors) process.exit(1);
  throw error;
});

const outputFiles = bundles.flatMap((bundle) => bundle.outputFiles);
const outputs = bundles.flatMap((bundle) => Object.values(bundle.metafile.outputs));
const files = new Map(outputFiles.map((file) => [basename(file.path), file.contents]));
files.set("package.json", '{ "type": "module" }\n');
files.set("THIRD-PARTY-NOTICES.txt", await licenceNotices(root, outputs));

// A running daemon may yet load a chunk of an earlier build. So those stay, though not in the package;
// every file appears whole; and the entry point changes last.
files.set(".npmignore", ["*", ...[...files.keys()].map((name) => `!${name}`), ""].join("\n"));
await Promise.all([...files.keys()].filter((name) => name !== "main.js").map(publish));
await publish("main.js");

async function publish(name) {
  const draft = join(outdir, `${name}.${process.pid}.tmp`);
  await writeFile(draft, files.get(name));
  await rename(draft, join(outdir, name));
}
