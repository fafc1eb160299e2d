import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { packageRoot } from "../../src/lib/package-root.ts";
import { installedMajor } from "../../src/store/embedded/programs.ts";
import { knownStamps, migrate, schemaVersion } from "../../src/store/migrate.ts";
import { scratchFolder } from "../support/scratch.ts";
import { FIXTURES, releases, storyOf, unpack } from "./fixtures.ts";
import { operate } from "./installation.ts";
import { missingFrom, releasedLines, usageOf } from "./surface.ts";

const STEPS = ["edit", "file", "footer", "pin", "pin-copy", "react", "record", "remove", "send", "unreact"];
const TASKS = ["announcement", "delete", "edit", "notice", "pin", "post", "reaction", "tally"];

/** Each table's rows and each sequence, without the header that dates them. */
function contentOf(backup: string) {
  const [header, ...entries] = String(gunzipSync(readFileSync(backup)))
    .trimEnd()
    .split("\n")
    .map(JSON.parse);
  const lines = entries.map((entry) => entry.rows ?? `${JSON.stringify(entry)}\n`).join("");
  return { migrations: header.migrations, lines: lines.split("\n").sort() };
}

const schemaOf = async (sql) => [
  ...(await sql`select table_name, column_name, udt_name, is_nullable, column_default
    from information_schema.columns where table_schema = 'public' order by 1, 2`),
  ...(await sql`select indexdef from pg_indexes where schemaname = 'public' order by 1`),
];

test("every released command, flag, exit code and YAML key is still there", { timeout: 180_000 }, async () => {
  const usage = await usageOf(packageRoot);
  for (const release of releases()) expect(missingFrom(usage, releasedLines(release, "usage"))).toEqual([]);
});

describe.each(releases())("a database of release %s, before the first start", (release) => {
  let old;
  let held;
  beforeAll(async () => {
    old = operate(await unpack(release, { external: true }));
    held = await old.home.inDatabase(async (sql) => {
      const deliveries = await sql`select id::int, kind, step, plan, failed_at from deliveries order by id`;
      return { deliveries, failed: deliveries.filter((it) => it.failed_at), version: await schemaVersion(sql) };
    });
  });

  test("holds every kind of task and step, and is of the embedded server's version", async () => {
    const steps = held.deliveries.flatMap(({ plan, step }) => JSON.parse(plan)?.steps[step].do ?? []);
    expect(steps).toEqual(expect.arrayContaining(STEPS));
    expect(held.deliveries.map(({ kind }) => kind)).toEqual(expect.arrayContaining(TASKS));
    expect(await installedMajor()).toBe(storyOf(release).postgres);
  });

  test("is backed up as the release itself did it", async () => {
    const file = join(scratchFolder(), "backup");
    await old.run("backup", file);
    expect(contentOf(file)).toEqual(contentOf(join(FIXTURES, release, "chatspan.backup")));
  });

  test("shows its status, failures and hooks", async () => {
    const [status, failed, hooks] = await Promise.all([
      old.run("status", "--json"),
      old.run("failed", "list", "--text", "--json"),
      old.run("hooks", "list", "--json"),
    ]);
    expect(status).toMatchObject({ running: false, failed: 2, queued: held.deliveries.length - 2 });
    expect(failed).toMatchObject([
      { id: held.failed[0].id, text: "Ana: refused at first", to: { account: "team" }, retryable: true },
      { id: held.failed[1].id, text: "Ana: final" },
    ]);
    expect(hooks.map(({ name }) => name)).toContain("deploys");
  });

  test("lets a person be erased from its archive", async () => {
    expect(await old.run("archive", "erase", storyOf(release).people.trueconf)).toContain("3 archived messages erased");
  });

  test("lets a failure be dropped, says that a retry has to wait, and is left for its release to open", async () => {
    const [first, second] = held.failed.map(({ id }) => String(id));
    await old.run("failed", "drop", first);
    const retry = await old.attempt("failed", "retry", second);
    const mustWait = { code: 1, stderr: expect.stringContaining("Start this release's `chatspan run` once") };
    expect(retry).toMatchObject(held.version === 1 ? mustWait : {});
    await old.home.inDatabase(async (sql) => {
      expect(await sql`select id::text from deliveries where id::text in ${sql([first, second])}`).toEqual([
        { id: second },
      ]);
      expect(await schemaVersion(sql)).toBe(held.version);
    });
  });

  test("is migrated to the schema of a new one", async () => {
    const fresh = await unpack(release, { external: true, empty: true });
    const [upgraded, anew] = await Promise.all(
      [old.home, fresh].map((home) => home.inDatabase((sql) => migrate(sql).then(() => schemaOf(sql)))),
    );
    expect(upgraded).toEqual(anew);
    expect(await old.home.inDatabase(schemaVersion)).toBe(knownStamps().length);
  });
});
