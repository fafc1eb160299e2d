import { cpSync, existsSync, globSync, readFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { builtMain } from "../support/build.ts";
import { QUICK, startDaemon, writeConfig } from "../support/daemon.ts";
import { freshDatabase } from "../support/postgres.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";

const TELL_LOADS = `(await import("node:module")).registerHooks({
  load: (url, context, next) => (url.startsWith("file:") && console.error(url), next(url, context)),
})`;

const OPTIONAL = ["matrix-sdk-crypto-wasm", "console/api.ts", "@slack/bolt", "trueconf/adapter.ts", "turndown"];

function optionalIn(chunks: string[]) {
  const maps = chunks.map((chunk) => `${chunk}.map`).filter(existsSync);
  const sources = maps.flatMap((map) => JSON.parse(readFileSync(map, "utf8")).sources);
  return OPTIONAL.filter((name) => sources.some((source) => source.includes(name)));
}

test("encryption, the console and other platforms are loaded only when they are needed", async () => {
  const [matrix, database] = await Promise.all([startMatrixSimulator(), freshDatabase()]);
  const [from, to] = [await openSide(matrix, "community", "Ana"), await openSide(matrix, "community", "Ben")];
  const path = writeConfig({
    ...QUICK,
    database: database.url,
    accounts: { community: matrix.account },
    bridges: { general: { rooms: [from.link, to.link] } },
  });
  const daemon = await startDaemon(path, {
    nodeArgs: [`--import=data:text/javascript,${encodeURIComponent(TELL_LOADS)}`],
  });
  onTestFinished(async () => {
    await daemon.stop();
    await Promise.all([matrix.close(), database.drop()]);
  });
  const loaded = () => daemon.lines.filter((line) => line.startsWith("file:")).map((url) => fileURLToPath(url));

  await daemon.ready();
  await from.post("in the clear");
  await to.copy("in the clear");
  expect(optionalIn(globSync(join(dirname(await builtMain()), "*.js")))).toEqual(OPTIONAL);
  expect(optionalIn(loaded())).toEqual([]);

  await daemon.get("/api/status");
  await until(() => optionalIn(loaded()).includes("console/api.ts"), "the console");
});

test("a reload reads the file in a thread, or without one once an upgrade has removed the build", async () => {
  const [matrix, database] = await Promise.all([startMatrixSimulator(), freshDatabase()]);
  // Beside the shared build, since a bundle finds the package by a relative path.
  const build = `${dirname(await builtMain())}-replaced`;
  cpSync(dirname(await builtMain()), build, { recursive: true });
  const path = writeConfig({ ...QUICK, database: database.url, accounts: { community: matrix.account } });
  const daemon = await startDaemon(path, { main: join(build, "main.js") });
  onTestFinished(async () => {
    await daemon.stop();
    await Promise.all([matrix.close(), database.drop()]);
  });
  const count = (text) => daemon.logs.filter(({ msg }) => msg.includes(text)).length;
  async function reload() {
    const before = count("configuration reloaded");
    daemon.child.kill("SIGHUP");
    await until(() => count("configuration reloaded") > before, "the reload");
  }

  await daemon.ready();
  await reload();
  expect(count("without a worker thread")).toBe(0);
  rmSync(build, { recursive: true });
  await reload();
  expect(count("without a worker thread")).toBe(1);
});
