import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, openSync, readFileSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { isPostmaster } from "../../src/store/embedded/postmaster.ts";
import { setStage } from "../relay/stage.ts";
import { builtMain } from "../support/build.ts";
import { startDaemon, writeConfig } from "../support/daemon.ts";
import { until } from "../support/until.ts";

test.runIf(existsSync("/dev/full"))("a full disk under the log does not end the daemon", async () => {
  const { path, slack, matrix, sql } = await setStage();
  const full = openSync("/dev/full", "w");
  const child = spawn(process.execPath, [await builtMain(), "run", "-c", path], { stdio: ["ignore", full, full] });
  closeSync(full);
  const exited = once(child, "exit");
  onTestFinished(() => void child.kill("SIGKILL"));
  await until(async () => (await sql`select from routes`).length > 0);
  await slack.post("unlogged");
  await matrix.copy("unlogged");
  child.kill();
  expect(await exited).toEqual([0, null]);
});

test("without its data folder it acknowledges nothing and says so, and a lost log reader does not end it", async () => {
  const { config, path, trueconf, slack } = await setStage();
  const folder = join(dirname(path), "data");
  const rooms = [trueconf.link, slack.link];
  const hooks = { incoming: [{ name: "ci", token: "t".repeat(40) }] };
  writeConfig({ ...config, database: undefined, data_dir: folder, bridges: { general: { rooms, hooks } } }, path);
  const daemon = await startDaemon(path);
  onTestFinished(async () => void (await daemon.stop()));
  await daemon.ready();

  renameSync(folder, `${folder}.away`);
  await slack.post("not yet");
  expect((await daemon.logged("nothing is acknowledged")).reason).toContain(
    `the data folder ${folder} has been deleted`,
  );
  expect([slack.world.unacknowledged(), await trueconf.copies()]).toEqual([1, []]);
  daemon.child.stderr.destroy();
  renameSync(`${folder}.away`, folder);
  await trueconf.copy("not yet");
  await daemon.ready();

  const cluster = join(folder, "postgres", "cluster");
  const postmaster = Number.parseInt(readFileSync(join(cluster, "postmaster.pid"), "utf8"), 10);
  rmSync(folder, { recursive: true, maxRetries: 5 });
  const posted = await fetch(`${await daemon.url()}/hook/${hooks.incoming[0].token}`, {
    method: "POST",
    body: "lost?",
  });
  const ready = await daemon.get("/readyz");
  expect([posted.status, ready.status]).toEqual([503, 503]);
  expect(await ready.text()).toContain("data folder");
  expect(await daemon.stop()).toBe(0);
  expect([existsSync(cluster), await isPostmaster(postmaster, cluster)]).toEqual([false, false]);
});
