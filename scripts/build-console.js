import { build } from "esbuild";

/** The console's page: a script, a style sheet, and two files that are only copied. */
export function buildConsole(root, outdir) {
  return build({
    absWorkingDir: root,
    entryPoints: ["tsx", "css", "html", "svg"].map((extension) => `console/console.${extension}`),
    outdir,
    loader: { ".html": "copy", ".svg": "copy" },
    bundle: true,
    format: "esm",
    target: "es2024",
    minify: true,
    metafile: true,
    write: false,
    logLevel: "warning",
  });
}
