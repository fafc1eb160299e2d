import { copyFileSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openSide } from "../support/side.ts";
import { privateCa } from "../support/tls.ts";
import { until } from "../support/until.ts";
import { setStage } from "./stage.ts";

test("an account that cannot be set up is the only one to stop, keeps its queue, and mends by itself", async () => {
  let isBroken = false;
  const wrapAdapters =
    (create) =>
    (name, ...rest) =>
      isBroken && name === "community" ? Promise.reject(new Error("no module")) : create(name, ...rest);
  const [ca, stage] = await Promise.all([privateCa(), setStage({ wrapAdapters })]);
  onTestFinished(ca.remove);
  const { trueconf, slack, matrix } = stage;
  const caFile = join(dirname(stage.path), "ca.pem");
  copyFileSync(ca.caFile, caFile);
  stage.config.accounts.office = { ...trueconf.world.account, ca_file: caFile };
  await stage.start();
  rmSync(caFile);
  isBroken = true;
  const { store } = stage.relay;
  store.fail(new Error("the database has restarted"));
  await until(() => stage.relay.store !== store && stage.relay.account("team").connected);
  await slack.post("queued");
  await until(async () => (await stage.queued()) === 2);
  await expect
    .poll(() => stage.instance.troubles().sort())
    .toEqual([
      "account community: it cannot be set up: no module",
      `account office: its ca_file ${caFile} does not exist`,
    ]);

  copyFileSync(ca.caFile, caFile);
  isBroken = false;
  for (const side of [trueconf, matrix]) await side.copy("queued");
});

test("unlinking a room with a queue is logged and alerted, at a reload and at a start", async () => {
  const stage = await setStage();
  const { trueconf, slack, matrix } = stage;
  const alerts = await openSide(slack.world, "team", "Olga", "alerts");
  stage.config.alerts = alerts.link;
  await stage.start();
  for (const side of [trueconf, matrix]) await side.world.setDown(true);
  for (const text of ["one", "two"]) await slack.post(text);
  await until(async () => (await stage.queued()) === 4);

  stage.config.bridges.general.rooms = [slack.link, matrix.link];
  delete stage.config.accounts.office;
  await stage.reload({ ready: false });
  await alerts.copy(`2 deliveries for "general" ${trueconf.room} on office failed`);
  stage.config.bridges = {};
  await stage.restart({ ready: false });
  expect((await alerts.copy(`2 deliveries for "general" ${matrix.room} on community failed`)).text).toContain(
    "chatspan failed list",
  );
  expect(stage.logs.filter(({ msg }) => msg === "a room with a queue was unlinked")).toMatchObject([
    { level: "warn", account: "office", room: trueconf.room, count: 2 },
    { level: "warn", account: "community", room: matrix.room, count: 2 },
  ]);
});

test("a database that loses its tables is not quietly begun anew", async () => {
  const stage = await setStage();
  await stage.start();
  const { store } = stage.relay;
  await until(() => stage.sql`drop schema public cascade; create schema public`.simple());
  store.fail(new Error("the database has restarted"));
  await until(() => stage.instance.storeTrouble()?.includes("it has lost its tables"));
  expect(await stage.sql`select from pg_tables where schemaname = 'public'`).toEqual([]);
});
