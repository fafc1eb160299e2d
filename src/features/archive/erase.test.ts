import { expect, onTestFinished, test } from "vitest";
import { freshDatabase } from "../../../test/support/postgres.ts";
import { until } from "../../../test/support/until.ts";
import { record } from "../../store/archive.ts";
import { connect } from "../../store/db.ts";
import { migrate } from "../../store/migrate.ts";
import { openDatabase } from "../../store/open.ts";
import { erase } from "./erase.ts";

const POST = {
  kind: "post",
  messageId: 1,
  writtenAt: 1000,
  expiresAt: 2000,
  platform: "slack",
  authorId: "U1",
  authorName: "Ben",
  body: "forget me",
  files: [],
};

async function openArchive() {
  const { url, drop } = await freshDatabase();
  const { sql, close } = await openDatabase({ database: url, data_dir: "" }, "command");
  onTestFinished(() => close().then(drop));
  await migrate(sql);
  const db = connect(sql);
  return {
    sql,
    db,
    write: await record("general", POST)(db),
    erasePerson: () => erase({ run: async (query) => query(db) }, { ids: ["U1"] }, { people: [] }),
  };
}

test("a write that was prepared before an erasure stores nothing after it", async () => {
  const { sql, db, write, erasePerson } = await openArchive();
  await erasePerson();
  await write(db);
  expect(await sql`select from archive`).toHaveLength(0);
});

test("an erasure waits for a write that is being committed, and takes it too, but holds up no other for long", async () => {
  const { sql, db, write, erasePerson } = await openArchive();
  let erasing: Promise<number> | undefined;
  await db.transaction(async (transaction) => {
    await write(transaction);
    erasing = erasePerson();
    await until(
      async () => (await sql`select from pg_locks where relation = 'archive'::regclass and not granted`).length,
    );
    await (await record("general", { ...POST, messageId: 2, authorId: "U2" })(db))(db);
  });
  expect(await erasing).toBe(1);
  expect(await sql`select author_id from archive`).toEqual([{ author_id: "U2" }]);
});
