import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { packageRoot } from "../../src/lib/package-root.ts";
import { inSharedFolder } from "./scratch.ts";

/** The path of the bundle's entry point. The first call of a run builds it, away from dist/. */
export function builtMain(): Promise<string> {
  return inSharedFolder("build", async (folder) => {
    const main = join(folder, "main.js");
    if (!existsSync(main)) await promisify(execFile)(process.execPath, [join(packageRoot, "scripts/build.js"), folder]);
    return main;
  });
}
