import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { parse, stringify } from "yaml";
import { CASES } from "./cases/all.ts";
import { FIXTURES, releases, storyOf } from "./fixtures.ts";
import { linesOf } from "./installation.ts";
import { surveyRunning } from "./running.ts";
import { reopen } from "./story.ts";
import { missingFrom, releasedLines } from "./surface.ts";

const OPENINGS = [
  ["its embedded database", {}],
  ["its external database", { external: true, keepsPlans: true }],
  ["its backup, in an embedded database", { restored: true, keepsPlans: true }],
  ["its backup, in an external database", { restored: true, external: true }],
];

describe.each(releases())("release %s", (release) => {
  describe.each(OPENINGS)("%s", (_, opening) => {
    const names = Object.keys(storyOf(release).cases).filter((it) => !(opening.restored && CASES[it].lostInRestore));
    const everyRoom = () => Promise.all(names.map(opened.linesIn));
    let opened;
    let asLeft;

    beforeAll(async () => {
      opened = await reopen(release, opening);
      asLeft = await everyRoom();
      if (opening.restored) await opened.installation.run("restore", join(FIXTURES, release, "chatspan.backup"));
      await opened.installation.start();
    });
    afterAll(() => opened?.close());

    test.runIf(opening.restored)("nothing is sent until the operator retries", async () => {
      await opened.installation.drained();
      expect(await everyRoom()).toEqual(asLeft);
    });

    test("the queues drain, and what had failed can be retried", async () => {
      await opened.installation.drained();
      const failed = await opened.installation.run("failed", "list", "--json");
      const refused = failed.filter(({ reason }) => !reason.includes("when the backup was made"));
      expect(refused.map(({ kind }) => kind)).toEqual(["post", "edit"]);
      await opened.retryFailed();
    });

    test.concurrent.each(names)("%s", (name) => opened.goOn(name));

    test("a restart sends nothing again, and nothing has failed", async () => {
      const { installation, shows } = opened;
      await installation.drained();
      const first = installation.daemon;
      expect(await first.stop()).toBe(0);
      await installation.start();
      await opened.caughtUp(names);
      for (const name of names) await shows(name);
      expect(await installation.run("failed", "list", "--json")).toEqual([]);
      expect([...first.logs, ...installation.daemon.logs].filter(({ level }) => level === "error")).toEqual([]);
    });

    test.runIf(opening.external && !opening.restored)("routes, metrics and JSON fields are all there", async () => {
      expect(missingFrom(await surveyRunning(opened), releasedLines(release, "running"))).toEqual([]);
    });
  });

  test("a Slack app that is replaced at the upgrade goes on with what the old one had stored", async () => {
    const { installation, platforms, scenes, close } = await reopen(release, {});
    onTestFinished(close);
    const { team, community, notes } = scenes["two accounts reach one room"];
    const { file } = installation.home;
    const config = parse(readFileSync(file, "utf8"));
    const { bot_token, app_token } = platforms.slack.addAccount();
    Object.assign(config.accounts.annex, { bot_token, app_token });
    writeFileSync(file, stringify(config));
    await team.post("said meanwhile");
    await installation.start();

    await community.copy("said meanwhile");
    await team.edit(notes["to both"], "edited for both");
    await community.edit(notes["through the annex"], "edited by the annex");
    await Promise.all([community.copy("edited for both"), team.copy("(edited) edited by the annex")]);
    expect(await linesOf(community)).toEqual([
      "Ben: edited for both",
      "cleo: edited by the annex",
      "Ben: queued twice",
      "Ben: said meanwhile",
    ]);
  });
});
