import { copyFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../src/store/db.ts";
import { lockLinks } from "../../src/store/rooms.ts";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { chatspan, QUICK, startDaemon, writeConfig } from "../support/daemon.ts";
import { freshDatabase } from "../support/postgres.ts";
import { startProxy } from "../support/proxy.ts";
import { openSide } from "../support/side.ts";
import { privateCa } from "../support/tls.ts";
import { until } from "../support/until.ts";

test("behind a proxy and a private CA, it is put right by reloads while it runs", async () => {
  const [ca, wrongCa, proxy, database] = await Promise.all([privateCa(), privateCa(), startProxy(), freshDatabase()]);
  const tls = { key: ca.key, cert: ca.cert };
  const worlds = await Promise.all([
    startTrueconfSimulator({ tls }),
    startSlackSimulator({ tls }),
    startMatrixSimulator({ tls }),
  ]);
  const sides = await Promise.all(worlds.map((world) => openSide(world, world.platform, "Ana")));
  const [trueconf, slack, matrix] = sides;
  const network = { ca_file: "ca.pem", proxy: proxy.url };
  const config = {
    ...QUICK,
    http: { listen: "127.0.0.1:0", public_listen: "127.0.0.1:0" },
    database: database.url,
    accounts: Object.fromEntries(worlds.map((world) => [world.platform, { ...world.account, ...network }])),
    bridges: { general: { rooms: [trueconf.link, slack.link] } },
  };
  const path = writeConfig(config);
  const caFile = join(dirname(path), "ca.pem");
  copyFileSync(wrongCa.caFile, caFile);
  const daemon = await startDaemon(path);
  onTestFinished(async () => {
    await daemon.stop();
    await Promise.all([
      ...worlds.map((world) => world.close()),
      proxy.close(),
      database.drop(),
      ca.remove(),
      wrongCa.remove(),
    ]);
  });
  const count = (message) => daemon.logs.filter((entry) => entry.msg.startsWith(message)).length;

  await until(async () => (await (await daemon.get("/readyz")).text()).match(/is not trusted/g)?.length === 3);
  const statuses = await Promise.all(
    ["/readyz", "/readyz/store", "/healthz"].map(async (it) => (await daemon.get(it)).status),
  );
  expect(statuses).toEqual([503, 200, 200]);
  const { publicUrl } = await daemon.logged("listening");
  expect((await fetch(`${publicUrl}/metrics`)).status).toBe(404);

  // The lock halts the reload between the old accounts and the new.
  const sql = postgres(database.url);
  await connect(sql).transaction(async (transaction) => {
    await lockLinks(transaction);
    copyFileSync(ca.caFile, caFile);
    await until(async () => (await (await daemon.get("/readyz")).text()).match(/: connecting/g)?.length === 3);
  });
  await sql.end();
  await daemon.ready();
  await until(() => count("connected") === 3);

  writeFileSync(path, "acounts: {}\n");
  expect((await daemon.logged("configuration not reloaded")).reason).toMatch(/:1.*acounts.*accounts/s);
  await trueconf.post("still running");
  await slack.copy("still running");

  config.bridges.general.rooms.push(matrix.link);
  writeConfig(config, path);
  daemon.child.kill("SIGHUP");
  await until(async () => {
    await slack.post("anyone there?");
    return (await matrix.copies()).length > 0;
  });
  for (const side of sides) {
    const name = `${side.link.account}.bin`;
    await side.post({ text: "", file: { name, mimeType: "application/octet-stream", bytes: Buffer.from(name) } });
    for (const other of sides.filter((it) => it !== side)) await other.copy((seen) => seen.file?.name === name);
  }
  expect(count("connected")).toBe(3);
  expect(new Set(proxy.tunnels.map(String)).size).toBe(3);
  expect(await (await daemon.get("/metrics")).text()).toMatch(
    /^chatspan_deliveries_total\{.*outcome="delivered"\} \d+$/m,
  );
  expect(await daemon.stop()).toBe(0);
});

test("an invalid configuration exits 2 with the file, line, key and fix, as does wrong usage", async () => {
  const path = writeConfig({
    accounts: { office: { platform: "trueconf", url: "127.0.0.1:1", token: "t", pasword: "x" } },
  });
  const { code, stdout, stderr } = await chatspan(["run", "-c", path]);
  expect([code, stdout]).toEqual([2, ""]);
  expect(stderr).toMatch(/chatspan\.yaml:6.*pasword.*password/s);
  expect((await chatspan(["run", "--fast"])).code).toBe(2);
});
