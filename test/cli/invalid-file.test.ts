import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openSite, TOKEN } from "../console/site.ts";
import { chatspan } from "../support/daemon.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";

test("a reload that is refused for a typo is shown everywhere, and the database's commands still work", async () => {
  const site = await openSite();
  onTestFinished(() => site.close());
  const alerts = await openSide(site.slack.world, "team", "Dev", "alerts");
  const daemon = await site.start({ alerts: alerts.link });
  const run = (...args) => chatspan([...args, "-c", daemon.path]);
  const beside = (name) => join(dirname(daemon.path), name);
  const metric = async () => /^chatspan_reload_refused (\d)$/m.exec(await (await daemon.get("/metrics")).text())[1];
  const refusal = async () => (await daemon.api("status")).instances[0].refusedReload;
  const valid = readFileSync(daemon.path, "utf8");
  expect(await metric()).toBe("0");
  const record = readFileSync(beside("data/last-config.json"), "utf8");
  for (const secret of [TOKEN, site.config.database, site.slack.world.account.bot_token])
    expect(record).not.toContain(secret);

  writeFileSync(daemon.path, valid.replace("bridges:", "brigdes:"));
  const told = /chatspan\.yaml:\d+: brigdes is not a known key here\s+Did you mean `bridges`\?/;
  expect((await alerts.copy("not reloaded")).text.replace(/`?bridges`?/, "`bridges`")).toMatch(told);
  expect(await metric()).toBe("1");
  expect(await refusal()).toMatchObject({ cure: expect.stringContaining("a restart would fail") });

  const [status, check, start, ...others] = await Promise.all([
    run("status"),
    run("check", "--offline"),
    run("run"),
    run("failed", "list"),
    run("queue", "list"),
    run("hooks", "list"),
    run("backup", beside("backup")),
  ]);
  expect(status.stdout).toMatch(told);
  expect(status.stdout).toMatch(/office +trueconf +connected/);
  for (const result of [status, ...others])
    expect(result).toMatchObject({ code: 0, stderr: expect.stringMatching(/next start would fail.*\n.*brigdes/) });
  expect(existsSync(beside("backup"))).toBe(true);
  expect([check.code, start.code]).toEqual([2, 2]);

  writeFileSync(daemon.path, valid);
  await until(async () => (await metric()) === "0");
  expect(await refusal()).toBeUndefined();

  await daemon.stop();
  writeFileSync(daemon.path, `${valid}\n  ] {broken: "`);
  expect(JSON.parse((await run("status", "--json")).stdout)).toMatchObject({
    running: false,
    bridges: [{ name: "general" }],
  });
  writeFileSync(daemon.path, valid.replace("database:", "db:"));
  expect(await run("status")).toMatchObject({ code: 2, stdout: "" });
  expect(existsSync(beside("data/postgres"))).toBe(false);
});
