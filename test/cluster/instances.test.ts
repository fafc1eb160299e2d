import { expect, onTestFinished, test, vi } from "vitest";
import { Fleet, metric } from "../faults/fleet.ts";
import { inject, setStage } from "../relay/stage.ts";
import { chatspan, writeConfig } from "../support/daemon.ts";
import { freshDatabase } from "../support/postgres.ts";
import { until } from "../support/until.ts";
import { layCable } from "./cable.ts";

const SEND = { operation: "send" };

vi.setConfig({ testTimeout: 180_000 });

/** Only an owner that is meant to lose its lease gets a short one, which a busy machine could also take from it. */
const SHORT_LEASE = { cluster: { lease: "1s" } };

/** The stage's rooms, with the built daemon as processes in place of the relay in this one. */
async function setCluster(simulators = {}) {
  const stage = await setStage({ settings: { cluster: { lease: "1h" } }, simulators });
  const fleet = new Fleet(stage.path, 3);
  onTestFinished(() => fleet.close());
  const start = async (settings = {}) => (await fleet.add(writeConfig({ ...stage.config, ...settings }))).ready();
  const shows = (side, texts) => expect.poll(side.transcript, { timeout: 30_000 }).toEqual(texts);
  const { trueconf, slack, matrix } = stage;
  return { stage, trueconf, slack, matrix, fleet, start, shows };
}

/** Posts, and returns once the copy's request has reached the target, which acts on it only when released. */
async function inFlight(source, target, text: string) {
  const { promise, resolve: release } = Promise.withResolvers<void>();
  const requests = inject(target, SEND, { kind: "stall", until: promise });
  await source.post(text);
  await until(() => requests.length);
  return release;
}

test("a standby takes over from a killed owner, settles its last send, and catches up", async () => {
  const { trueconf, slack, matrix, fleet, start, shows } = await setCluster();
  const owner = await start(SHORT_LEASE);
  const standby = await start();
  const release = await inFlight(slack, trueconf, "one");
  const exited = fleet.remove(owner, "SIGKILL");
  release();
  await exited;
  slack.world.interceptEvents(() => "drop");
  for (const text of ["two", "three"]) await slack.post(text);
  await standby.logged("taking over");
  for (const side of [trueconf, matrix]) await shows(side, ["Ben: one", "Ben: two", "Ben: three"]);
});

test("an owner frozen in mid-send repeats that one part, counts it, and sends nothing more", async () => {
  const { stage, slack, matrix, fleet, start, shows } = await setCluster();
  const owner = await start(SHORT_LEASE);
  const release = await inFlight(matrix, slack, "one");
  await matrix.post("two");
  await stage.trueconf.copy("two");
  owner.child.kill("SIGSTOP");
  await start();
  await shows(slack, ["Chloé: one", "Chloé: two"]);
  release();
  await shows(slack, ["Chloé: one", "Chloé: two", "Chloé: one"]);

  owner.child.kill("SIGCONT");
  await owner.logged("nothing is acknowledged");
  await fleet.connected();
  await stage.flush(matrix);
  expect(await slack.transcript()).toHaveLength(3);
  expect(await metric(owner, /^chatspan_sends_after_lease_total.*team/)).toBe(1);
});

test("an owner cut off from the database is replaced, and comes back as a standby", async () => {
  const { stage, trueconf, slack, matrix, fleet, start, shows } = await setCluster();
  const cable = await layCable(stage.config.database);
  const owner = await start({ ...SHORT_LEASE, database: cable.url });
  const standby = await start();
  await stage.flush(slack);
  await stage.drained();
  cable.set("silent");
  for (const text of ["one", "two"]) await trueconf.post(text);
  await shows(matrix, ["Ana: one", "Ana: two"]);
  await until(async () => (await owner.get("/readyz/store")).status === 503);

  cable.set("whole");
  await owner.logged("nothing is acknowledged");
  await fleet.connected();
  expect(await fleet.owners()).toEqual([standby]);
  await stage.flush(trueconf);
  for (const side of [slack, matrix]) expect(await side.transcript()).toEqual(["Ana: one", "Ana: two"]);
});

test("any instance takes Slack's HTTP events, and a rolling restart finishes what is in flight", async () => {
  const { stage, trueconf, slack, matrix, fleet, start, shows } = await setCluster({ slack: { transport: "http" } });
  // So that only the pushes can bring a message.
  inject(slack, { operation: "history" }, { kind: "refuse" }, Infinity);
  await start();
  await start();
  const said = [];
  for (const turn of [1, 2]) {
    const [owner] = await fleet.owners();
    const standby = fleet.daemons.find((daemon) => daemon !== owner);
    await until(
      async () => slack.world.deliverTo(`${await standby.url()}/slack/team/events`),
      "Slack to verify the URL",
    );
    const release = await inFlight(slack, trueconf, `before ${turn}`);
    const exited = fleet.remove(owner, "SIGTERM");
    await slack.post(`during ${turn}`);
    await until(() => slack.world.unacknowledged() === 0);
    expect(owner.child.exitCode).toBeNull();
    release();
    expect(await exited).toBe(0);

    said.push(`Ben: before ${turn}`, `Ben: during ${turn}`);
    for (const side of [trueconf, matrix]) await shows(side, said);
    await stage.drained();
    if (turn === 1) await start();
  }
  expect(await fleet.sum(/^chatspan_doubtful_sends_total.*found/)).toBe(0);
});

test("a database from a newer release stops the daemon with the reason", async () => {
  const stage = await setStage({ url: (await freshDatabase()).url });
  await stage.sql`create table chatspan_migrations as select 9999999999999::bigint as stamp`;
  const { code, stderr } = await chatspan(["run", "-c", stage.path]);
  expect(stderr).toContain("newer release");
  expect(code).toBe(1);
  expect(await stage.sql`select from pg_tables where schemaname = 'public'`).toHaveLength(1);
});
