import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from "vitest";
import { backUp, restore, verifyBackup } from "../../src/operator/backup.ts";
import { listFailures, settleFailures } from "../../src/operator/failures.ts";
import { connect } from "../../src/store/db.ts";
import { layoutAt } from "../../src/store/layout.ts";
import { knownStamps, migrate } from "../../src/store/migrate.ts";
import { openDatabase } from "../../src/store/open.ts";
import { freshDatabase } from "../support/postgres.ts";
import { scratchFolder } from "../support/scratch.ts";

const release = vi.hoisted(() => {
  // Test files share a worker's modules, and those loaded already would not see the mock.
  vi.resetModules();
  return { root: "", real: "" };
});
vi.mock("../../src/lib/package-root.ts", async (original) => {
  release.real = (await original<{ packageRoot: string }>()).packageRoot;
  return {
    get packageRoot() {
      return release.root || release.real;
    },
  };
});

const { signal } = new AbortController();
const folder = scratchFolder();
const file = join(folder, "backup");
const AWKWARD = 'tab\t line\n \\. \\N \u2028 "ёж" 🦔';
const opened = [];
let source;

async function newDatabase() {
  const database = await openDatabase({ database: (await freshDatabase()).url, data_dir: folder }, "command");
  opened.push(database);
  return database.sql;
}

const restoreFrom = async (path, sql, replace = false) =>
  restore(sql, await verifyBackup(path, signal), replace, signal);
const rowsOf = async (sql, table) => [...(await sql`select * from ${sql(table)} order by 1, 2`)];
const tablesOf = async (sql) =>
  (await sql`select tablename from pg_tables where schemaname = 'public'`.values()).flat();

function variant(change) {
  const path = join(scratchFolder(), "variant");
  writeFileSync(path, change(readFileSync(file)));
  return path;
}
const rewritten = (change) => variant((bytes) => gzipSync(change(gunzipSync(bytes).toString())));

/** A package root whose migrations go one further, with a table that sorts before the one that it refers to. */
function nextRelease() {
  const root = scratchFolder();
  cpSync(join(release.real, "migrations"), join(root, "migrations"), { recursive: true });
  const path = (name) => join(root, "migrations", name);
  const number = (index) => String(index).padStart(4, "0");
  const journal = JSON.parse(readFileSync(path("meta/_journal.json"), "utf8"));
  const last = journal.entries.at(-1);
  journal.entries.push({ ...last, idx: last.idx + 1, when: last.when + 1, tag: "next" });
  writeFileSync(path("meta/_journal.json"), JSON.stringify(journal));
  writeFileSync(
    path("next.sql"),
    `create table a_notes (id int generated always as identity, room int references rooms,
       twice int generated always as (room * 2) stored);--> statement-breakpoint
     insert into a_notes (room) select id from rooms`,
  );
  const snapshot = JSON.parse(readFileSync(path(`meta/${number(last.idx)}_snapshot.json`), "utf8"));
  const columns = {
    id: { name: "id", type: "integer", identity: { name: "a_notes_id_seq" } },
    room: { name: "room", type: "integer" },
    twice: { name: "twice", type: "integer", generated: {} },
  };
  const notes = { name: "a_notes", columns, foreignKeys: { room: { tableTo: "rooms" } } };
  writeFileSync(
    path(`meta/${number(last.idx + 1)}_snapshot.json`),
    JSON.stringify({ ...snapshot, tables: { notes, ...snapshot.tables } }),
  );
  return root;
}

beforeAll(async () => {
  source = await newDatabase();
  await migrate(source);
  await source`
    insert into rooms (owner, native_id, cursor) values ('a', 'one', 5), ('b', 'two', null), ('b', 'unlinked', null);
    insert into routes values (1, 2, 5);
    insert into deliveries (id, accepted_at, failed_at, room_id, source_id, kind, task, reason) values
      (1, 5, null, 2, 1, 'delete', '{"kind":"delete"}', null), (2, 5, 6, 3, 1, 'delete', '{"kind":"delete"}', 'refused');
    insert into waiting values (3, 5, 1, null, '{}');
    insert into stale_tallies values (1, 2, 1);
    insert into mail (received_at, account, kind, content) values (5, 'a', 'alert', '"x"');
    insert into account_state values ('matrix', 'session', '"a session token"');
    select nextval('id_blocks'), nextval('id_blocks');
    create table someone_elses as select 1 as it`.simple();
  await source`
    insert into messages (id, written_at, hash, room_id, native_id, author_id)
    select n, 1797749346052.001 + n, 9007199254740991, 1, n || ${AWKWARD}, 'ana' from generate_series(1, 3000) as n`;
  await backUp(source, file, signal);
});
afterEach(() => {
  release.root = "";
});
afterAll(() => Promise.all(opened.map((database) => database.close())));

describe("a backup", () => {
  it("is private, and holds no session", () => {
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(gunzipSync(readFileSync(file)).toString()).not.toContain("a session token");
  });

  it("knows every table and sequence that the migrations make", async () => {
    const { tables, sequences } = layoutAt(knownStamps().length);
    const others = ["chatspan_migrations", "someone_elses"];
    expect([...tables.map(({ name }) => name), ...others].sort()).toEqual((await tablesOf(source)).sort());
    expect(sequences.toSorted()).toEqual((await source`select sequencename from pg_sequences`.values()).flat().sort());
  });

  it("is one snapshot, whatever is committed meanwhile", async () => {
    const path = join(scratchFolder(), "busy");
    const sql = await newDatabase();
    await restoreFrom(file, sql);
    let backingUp = true;
    const writing = (async () => {
      for (let id = 10; backingUp; id++) {
        await sql`with name as (insert into accounts values (${`n${id}`}, '', '{}')) insert into routes values (${id}, 0, 0)`;
      }
    })();
    await backUp(sql, path, signal).finally(() => (backingUp = false));
    await writing;
    await restoreFrom(path, sql, true);
    expect(await rowsOf(sql, "routes")).toHaveLength((await rowsOf(sql, "accounts")).length + 1);
  });

  it("leaves the earlier one, and no draft, when it is interrupted", async () => {
    const earlier = readFileSync(file);
    await expect(backUp(source, file, AbortSignal.abort())).rejects.toThrow("aborted");
    expect(readdirSync(folder)).toEqual(["backup"]);
    expect(readFileSync(file).equals(earlier)).toBe(true);
  });

  it("replaces no other kind of file, and names a folder that is missing", async () => {
    const other = variant(() => "accounts: {}");
    await expect(backUp(source, other, signal)).rejects.toThrow("exists and is not a backup");
    await expect(backUp(source, join(folder, "no/such"), signal)).rejects.toThrow(/^Cannot write .*no.such: ENOENT/);
  });
});

describe("a restore", () => {
  it("brings back what lasts, and nothing that could cause a send", async () => {
    const sql = await newDatabase();
    const start = Date.now();
    expect(await restoreFrom(file, sql)).toBe(1);
    expect(await rowsOf(sql, "messages")).toEqual(await rowsOf(source, "messages"));
    for (const table of ["waiting", "mail", "stale_tallies", "account_state"])
      expect(await rowsOf(sql, table)).toEqual([]);
    const now = expect.toSatisfy((time) => time >= start);
    expect(await rowsOf(sql, "routes")).toMatchObject([{ since: now }]);
    expect(await rowsOf(sql, "rooms")).toMatchObject([{ cursor: now }, { cursor: null }, { cursor: null }]);
    expect(await sql`select nextval('id_blocks')::int, nextval('rooms_id_seq')::int`.values()).toMatchObject([[3, 4]]);

    const store = { run: async (query) => query(connect(sql)) };
    expect(await listFailures(store)).toMatchObject([
      { id: 1, failedAt: now, reason: expect.stringContaining("may have been delivered"), retryable: true },
      { id: 2, failedAt: 6, reason: "refused", retryable: false },
    ]);
    expect(await listFailures(store, { limit: 1 })).toMatchObject([{ id: 1 }]);
    expect(await listFailures(store, { after: 1 })).toMatchObject([{ id: 2 }]);
    expect(await settleFailures(store, "retry", "all")).toEqual({ done: [1], unknown: [], unlinked: [2] });
  });

  it("replaces data only when told to, all or nothing, and leaves others' tables", async () => {
    const sql = await newDatabase();
    await migrate(sql);
    await sql`insert into routes values (8, 9, 0); create table theirs as select 1, 2 as it`.simple();
    await expect(restoreFrom(file, sql)).rejects.toThrow("--replace");
    const unloadable = rewritten((text) => text.replace("9007199254740991", "many"));
    await expect(restoreFrom(unloadable, sql, true)).rejects.toThrow("invalid input");
    expect(await rowsOf(sql, "routes")).toMatchObject([{ source_id: 8 }]);
    await restoreFrom(file, sql, true);
    expect(await rowsOf(sql, "routes")).toMatchObject([{ source_id: 1 }]);
    expect(await rowsOf(sql, "theirs")).toHaveLength(1);
  });

  it.each([
    ["cut in half", () => variant((bytes) => bytes.subarray(0, bytes.length / 2)), "is cut short or damaged"],
    ["short of its last byte", () => variant((bytes) => bytes.subarray(0, -1)), "is cut short or damaged"],
    ["with a wrong checksum", () => variant((bytes) => bytes.fill(0, bytes.length - 8, bytes.length - 4)), "damaged"],
    ["without its end", () => rewritten((text) => text.replace('{"end":true}\n', "")), "is cut short or damaged"],
    ["that is plain text", () => variant(() => "hello there\n"), "is not a backup"],
    ["that is another program's gzip", () => rewritten(() => "-- PostgreSQL database dump\n"), "is not a backup"],
    ["that is empty", () => variant(() => ""), /is (not a backup|cut short)/],
    ["that is a folder", () => folder, "is not a backup"],
    ["that is missing", () => join(folder, "missing"), "cannot be read (ENOENT"],
    ["in a later format", () => rewritten((text) => text.replace("backup-1", "backup-2")), "newer release"],
  ])("refuses a file %s", async (_what, make, complaint) => {
    await expect(verifyBackup(make(), signal)).rejects.toThrow(complaint);
  });

  it("carries an older backup forward, takes in new tables, and refuses a newer one", async () => {
    const [upgraded, again] = await Promise.all([newDatabase(), newDatabase()]);
    const newer = join(scratchFolder(), "newer");
    release.root = nextRelease();
    await restoreFrom(file, upgraded);
    expect(await rowsOf(upgraded, "a_notes")).toMatchObject([{ twice: 2 }, { twice: 4 }, { twice: 6 }]);

    await backUp(upgraded, newer, signal);
    await restoreFrom(newer, again);
    await again`insert into a_notes (room) values (1)`;
    expect((await rowsOf(again, "a_notes")).map(({ id }) => id)).toEqual([1, 2, 3, 4]);

    release.root = "";
    await expect(verifyBackup(newer, signal)).rejects.toThrow("newer release");
    await expect(restoreFrom(file, upgraded, true)).rejects.toThrow("written by a newer release");
  });
});
