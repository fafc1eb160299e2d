import { once } from "node:events";
import { createServer } from "node:net";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { execute, freshDatabase } from "../../test/support/postgres.ts";
import { DatabaseUnreachable, openDatabase } from "./open.ts";

const open = (database) => openDatabase({ database, data_dir: "unused" }, "daemon");
const refusal = (database) => open(database).then(expect.unreachable, (error) => error);

describe("an external database", () => {
  let fresh;
  const changed = (parts) => Object.assign(new URL(fresh.url), parts).href;
  beforeAll(async () => {
    fresh = await freshDatabase();
  });
  afterAll(() => fresh.drop());

  it.each(["", "synchronous_commit=off&idle_in_transaction_session_timeout=0", "options=-c synchronous_commit%3Doff"])(
    "commits durably and ends abandoned transactions, whatever the server or the URL says (%s)",
    async (search) => {
      await execute(fresh.url, `alter database ${new URL(fresh.url).pathname.slice(1)} set synchronous_commit = off`);
      const { sql, embedded, close } = await open(changed({ search }));
      onTestFinished(close);
      expect(embedded).toBe(false);
      expect(await sql`show synchronous_commit`.values()).toEqual([["on"]]);
      expect(await sql`show idle_in_transaction_session_timeout`.values()).toEqual([["5s"]]);
    },
  );

  it("is unreachable while it hangs up, and the message holds no password", async () => {
    const rude = createServer((socket) => socket.resetAndDestroy()).listen(0, "127.0.0.1");
    await once(rude, "listening");
    onTestFinished(() => void rude.close());
    const error = await refusal(`postgres://bridge:hunter2@127.0.0.1:${rude.address().port}/chat`);
    expect(error).toBeInstanceOf(DatabaseUnreachable);
    expect(error.message).toContain(`"chat" at 127.0.0.1:${rude.address().port} cannot be reached`);
    expect(error.message).not.toContain("hunter2");
  });

  it.each([
    [{ password: "hunter2" }, "password authentication failed"],
    [{ pathname: "/absent" }, 'database "absent" does not exist'],
  ])("is not worth another try when it refuses %j", async (parts, reason) => {
    const error = await refusal(changed(parts));
    expect(error).not.toBeInstanceOf(DatabaseUnreachable);
    expect(error.message).toContain(reason);
    expect(error.message).not.toContain("hunter2");
  });

  it.each(["mysql://u:hunter2@127.0.0.1/db", "postgres://u:hunter2/x@127.0.0.1/db", "password=hunter2"])(
    "is refused without an echo when its URL is %s",
    async (url) => {
      const { message } = await refusal(url);
      expect(message).toContain("must look like postgres://");
      expect(message).not.toContain("hunter2");
    },
  );

  it("is refused with the cure when it is not UTF-8", async () => {
    await execute(
      fresh.url,
      "create database ascii encoding 'SQL_ASCII' locale_provider libc locale 'C' template template0",
    );
    onTestFinished(() => execute(fresh.url, "drop database ascii with (force)"));
    const { message } = await refusal(changed({ pathname: "/ascii" }));
    expect(message).toMatch(/is encoded in SQL_ASCII.*CREATE DATABASE chatspan ENCODING 'UTF8'/);
  });
});
