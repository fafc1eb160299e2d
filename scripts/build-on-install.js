// npm's `prepare` step: builds after `npm ci`, before `npm pack`, and during an install from a git URL.
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";

const canBuild = () => existsSync("node_modules/esbuild");

// For a global install from git, npm fetches the sources but not the tools that build them.
// It also prepares them in the very folder that it is unpacking the dependencies into, which loses some of those.
// `bundleDependencies` in package.json prevents that: npm finishes with such a package before it unpacks any other.
// The entry names a devDependency, so it adds nothing to the package.
if (!canBuild() && process.env.npm_config_global === "true") {
  const install = ["ci", "--global=false", "--prefix=.", "--include=dev", "--ignore-scripts"];
  execFileSync(process.execPath, [process.env.npm_execpath, ...install], { stdio: ["ignore", "ignore", "inherit"] });
}

if (canBuild()) await import("./build.js");
else if (!existsSync("dist/main.js")) {
  console.error("chatspan cannot be built without its devDependencies. Run `npm ci` without --omit=dev.");
  process.exitCode = 1;
}
