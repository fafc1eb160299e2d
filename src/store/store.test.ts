import { describe, expect, onTestFinished, test } from "vitest";
import { freshDatabase } from "../../test/support/postgres.ts";
import { until } from "../../test/support/until.ts";
import { stateWrites } from "./account-state.ts";
import { connect } from "./db.ts";
import { beginEpoch, claimLeases, endStalledSessions, renewEpoch, surveyLeases } from "./epochs.ts";
import { hasSchema, knownStamps, migrate, WrongSchema } from "./migrate.ts";
import { openDatabase } from "./open.ts";
import { LEASE_LOST, Store } from "./store.ts";

const HOUR = 3_600_000;

async function emptyDatabase() {
  const { url, drop } = await freshDatabase();
  const { sql, close } = await openDatabase({ database: url, data_dir: "" }, "daemon");
  onTestFinished(() => close().then(drop));
  return sql;
}

async function withOwner(leaseMs: number) {
  const sql = await emptyDatabase();
  await migrate(sql);
  const db = connect(sql);
  const successor = await beginEpoch("successor", HOUR, false)(db);
  const store = new Store(sql, await beginEpoch("owner", leaseMs, false)(db));
  await claimLeases(store.epoch, ["team"])(db);
  const write = (key: string) => store.commit({ statements: stateWrites("slack", { [key]: true }) });
  const written = async () => (await sql`select key from account_state order by key`).map(({ key }) => key);
  return { sql, db, store, successor, write, written };
}

describe("migrating", () => {
  test("happens once when several start together", async () => {
    const sql = await emptyDatabase();
    await Promise.all([1, 2, 3, 4].map(() => migrate(sql)));
    const applied = await sql`select stamp::float8 from chatspan_migrations order by 1`;
    expect(applied.map(({ stamp }) => stamp)).toEqual(knownStamps());
  });

  test("refuses a database from a newer release, as commands do", async () => {
    const sql = await emptyDatabase();
    await migrate(sql);
    await sql`insert into chatspan_migrations values (9999999999999)`;
    await expect(migrate(sql)).rejects.toThrow(WrongSchema);
    await expect(hasSchema(sql)).rejects.toThrow("newer release");
  });
});

describe("a store", () => {
  test("keeps its accounts while its lease lasts", async () => {
    const { db, store, successor } = await withOwner(HOUR);
    expect((await surveyLeases(successor)(db)).holders).toEqual(new Map([["team", store.epoch]]));
    expect(await claimLeases(successor, ["team"])(db)).toBe(false);
  });

  test("is fenced off once another instance has ended its lease", async () => {
    const { db, store, successor, write, written } = await withOwner(-1);
    await write("in time");
    await surveyLeases(successor)(db);
    expect(await claimLeases(successor, ["team"])(db)).toBe(true);

    await expect(write("too late")).rejects.toThrow(LEASE_LOST);
    expect(await written()).toEqual(["in time"]);
    expect(await renewEpoch(store.epoch, HOUR, { accounts: [] })(db)).toBe(false);
  });

  test("finishes a commit that is under way before anyone can take over", async () => {
    const { sql, db, successor, write, written } = await withOwner(-1);
    const blocked = (count: number) =>
      until(async () => {
        const rows =
          await sql`select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`;
        return rows.length === count;
      });
    let seenBySuccessor;
    await sql.begin(async (transaction) => {
      await transaction`lock table account_state in exclusive mode`;
      void write("slow");
      await blocked(1);
      seenBySuccessor = Promise.resolve(surveyLeases(successor)(db)).then(written);
      await blocked(2);
    });
    expect(await seenBySuccessor).toEqual(["slow"]);
  });

  test("that froze halfway through a statement does not hold up the takeover", async () => {
    const { sql, db, successor } = await withOwner(-1);
    const { promise: thawed, resolve: thaw } = Promise.withResolvers<void>();
    const { promise: locked, resolve: onLocked } = Promise.withResolvers<void>();
    // A cursor leaves its statement open, with the server waiting for the client.
    const frozen = sql`select epoch from tenures where instance = 'owner' for key share`.cursor(() => {
      onLocked();
      return thawed;
    });
    const outcome = frozen.then(undefined, (error) => error);
    await locked;
    const survey = Promise.resolve(surveyLeases(successor)(db));
    await endStalledSessions(HOUR)(db);
    await until(
      async () =>
        (await sql`select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`)
          .length,
    );

    await endStalledSessions(0)(db);
    expect((await survey).epochs).toEqual([successor]);
    thaw();
    expect(await outcome).toBeInstanceOf(Error);
  });

  test("fails a shared commit as a whole, and stays failed", async () => {
    const { sql, store, write, written } = await withOwner(HOUR);
    await sql`alter table account_state add check (key <> 'bad')`;
    const outcomes = await Promise.allSettled([write("good"), write("bad")]);
    expect(outcomes.map(({ status }) => status)).toEqual(["rejected", "rejected"]);
    await expect(write("afterwards")).rejects.toBe(store.broken.reason);
    expect(await written()).toEqual([]);
  });
});
