import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import postgres from "postgres";
import { beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { scratchFolder } from "../../../test/support/scratch.ts";
import { until } from "../../../test/support/until.ts";
import { openDatabase } from "../open.ts";
import { loopbackEndpoint } from "./endpoint.ts";
import { runningPid } from "./postmaster.ts";
import { isRoot } from "./programs.ts";
import { Server } from "./server.ts";

// Creating a database is slow, so the tests take turns with one. Its path is too long for a socket, and awkward.
const dataDir = join(scratchFolder(), `данные "$HOME" ${"x".repeat(100)}`);
const cluster = join(dataDir, "postgres", "cluster");
const pidFile = join(cluster, "postmaster.pid");

const serverPid = () => Number.parseInt(fs.readFileSync(pidFile, "utf8"), 10);
const isRunning = () => fs.existsSync(pidFile);
const notes = async ({ sql }) => (await sql`select text from notes`.values()).flat();

async function open(role, data_dir = dataDir) {
  const database = await openDatabase({ data_dir }, role);
  onTestFinished(database.close);
  return database;
}

/** A daemon in a process group of its own, as a shell starts it. On SIGINT it makes one last query. */
async function daemonProcess() {
  const script = `
    import { openDatabase } from ${JSON.stringify(new URL("../open.ts", import.meta.url))};
    const database = await openDatabase({ data_dir: process.argv[1] }, "daemon");
    process.on("SIGINT", async () => {
      await database.sql\`select pg_sleep(0.05)\`;
      await database.close();
      process.exit(0);
    });
    console.log("open");
    process.stdin.resume();`;
  const child = spawn(process.execPath, ["--input-type=module", "-e", script, dataDir], {
    stdio: ["pipe", "pipe", "inherit"],
    detached: true,
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  await once(child.stdout, "data");
  return child;
}

beforeAll(async () => {
  fs.mkdirSync(join(dataDir, "postgres", "unfinished-abc", "data", "base"), { recursive: true });
  const [first, second] = await Promise.all(
    ["daemon", "command"].map((role) => openDatabase({ data_dir: dataDir }, role)),
  );
  await first.sql`create table notes as select 'Ёжик' as text`;
  await Promise.all([first.close(), second.close()]);
});

describe("the embedded database", () => {
  it("is created once by two who come together, over the remains of an interrupted attempt", async () => {
    expect(fs.readdirSync(join(dataDir, "postgres")).filter((name) => !name.endsWith(".lock"))).toEqual(["cluster"]);
    expect(isRunning()).toBe(false);
    expect(await notes(await open("daemon"))).toEqual(["Ёжик"]);
  });

  it("is durable, knows Cyrillic letter case, and is closed to other users", async () => {
    fs.chmodSync(join(dataDir, "postgres"), 0o755);
    fs.chmodSync(cluster, 0o777);
    const { sql } = await open("daemon");
    const facts = await sql`select current_setting('fsync'), current_setting('listen_addresses'), lower('ЁЖ')`.values();
    expect(facts).toEqual([["on", "", "ёж"]]);
    for (const path of [join(dataDir, "postgres"), cluster]) expect(fs.statSync(path).mode & 0o777).toBe(0o700);
  });

  it("keeps its log short, and free of what failed statements held", async () => {
    const log = join(cluster, "server.log");
    fs.appendFileSync(log, "x".repeat(2_000_000));
    const { sql } = await open("daemon");
    await expect(sql`select 'private words'::int`).rejects.toThrow("private words");
    expect(fs.statSync(log).size).toBeLessThan(10_000);
    expect(fs.readFileSync(log, "utf8")).not.toContain("private words");
  });

  it.each([
    ["17\n", /made by PostgreSQL 17, and this chatspan has 18.*chatspan backup.*chatspan restore/],
    ["", /is damaged/],
  ])("is refused and left alone when its version reads %j", async (version, message) => {
    const file = join(cluster, "PG_VERSION");
    fs.writeFileSync(file, version);
    await expect(open("daemon")).rejects.toThrow(message);
    fs.writeFileSync(file, "18\n");
    expect(await notes(await open("daemon"))).toEqual(["Ёжик"]);
  });

  it("says why the server does not start", async () => {
    const file = join(cluster, "postgresql.auto.conf");
    fs.writeFileSync(file, "work_mem = plenty\n");
    onTestFinished(() => fs.writeFileSync(file, ""));
    await expect(open("daemon")).rejects.toThrow(/did not start.*work_mem/s);
  });

  it("asks for its password where it has to use a port, and is found again after a restart", async () => {
    const server = await Server.open(join(dataDir, "postgres"), { endpoint: loopbackEndpoint });
    onTestFinished(() => server.stop());
    await server.ensureRunning();
    const url = await server.url();
    await expect(postgres(url, { password: "wrong" })`select`).rejects.toThrow("password authentication failed");
    const sql = postgres(url, server.endpoint.options);
    onTestFinished(() => sql.end());
    await server.stop();
    await server.ensureRunning();
    expect(await notes({ sql })).toEqual(["Ёжик"]);
  });

  it("names a data folder that cannot be made", async () => {
    await expect(open("daemon", join(cluster, "PG_VERSION"))).rejects.toThrow(/cannot be used.*change `data_dir`/);
  });
});

describe("sharing the server", () => {
  it.each([
    ["daemon", "command"],
    ["command", "daemon"],
    ["command", "command"],
  ])("keeps it for as long as either needs it, when a %s comes before a %s", async (...roles) => {
    for (const leavesFirst of [0, 1]) {
      const users = [await open(roles[0]), await open(roles[1])];
      const pid = serverPid();
      await users[leavesFirst].close();
      expect(await notes(users[1 - leavesFirst])).toEqual(["Ёжик"]);
      expect(serverPid()).toBe(pid);
      await users[1 - leavesFirst].close();
      expect(isRunning()).toBe(false);
    }
  });

  it("refuses a second daemon, then lets one adopt the server of a killed daemon", async () => {
    const first = await daemonProcess();
    const pid = serverPid();
    await expect(open("daemon")).rejects.toThrow(`Another chatspan daemon is already running on the data folder`);
    first.kill("SIGKILL");
    await once(first, "exit");

    const second = await open("daemon");
    expect(await notes(second)).toEqual(["Ёжик"]);
    expect(serverPid()).toBe(pid);
    await second.close();
    expect(isRunning()).toBe(false);
  });

  it("leaves the server to the daemon when Ctrl-C reaches the whole process group", async () => {
    const daemon = await daemonProcess();
    process.kill(-daemon.pid, "SIGINT");
    expect(await once(daemon, "exit")).toEqual([0, null]);
    expect(isRunning()).toBe(false);
  });
});

describe("after the server is killed", () => {
  it("is revived under the same client, and left alone while it lives", async () => {
    const database = await open("daemon");
    await database.sql`create table survivors as select 1 as id`;
    process.kill(serverPid(), "SIGKILL");
    await Promise.all([database.revive(), database.revive()]);
    const pid = serverPid();
    expect(await database.sql`select id from survivors`.values()).toEqual([[1]]);
    await database.revive();
    expect(serverPid()).toBe(pid);
  });

  it("closes, and starts again although the old pid now belongs to another process", async () => {
    const database = await open("daemon");
    await notes(database);
    process.kill(serverPid(), "SIGKILL");
    await until(async () => !(await runningPid(cluster)));
    const stranger = spawn("cat");
    onTestFinished(() => void stranger.kill());
    for (const file of [pidFile, join(cluster, ".s.PGSQL.5432.lock")]) {
      fs.writeFileSync(file, fs.readFileSync(file, "utf8").replace(/^\d+/, String(stranger.pid)));
    }
    await database.close();
    await database.revive();
    expect(serverPid()).toBe(stranger.pid);

    expect(await notes(await open("daemon"))).toEqual(["Ёжик"]);
    stranger.stdin.end();
    expect(await once(stranger, "exit")).toEqual([0, null]);
  });

  it("does not take a copy of the folder for the original, whose server runs", async () => {
    const copy = scratchFolder();
    execFileSync("cp", ["-R", join(dataDir, "postgres"), copy]);
    const original = await open("daemon");
    fs.copyFileSync(pidFile, join(copy, "postgres", "cluster", "postmaster.pid"));
    const twin = await open("daemon", copy);
    await twin.sql`delete from notes`;
    await twin.close();
    expect(await notes(original)).toEqual(["Ёжик"]);
  });
});

if (isRoot) {
  describe("as root", () => {
    function keepOnPath(...programs) {
      const folder = scratchFolder();
      for (const name of programs) {
        fs.symlinkSync(
          execFileSync("sh", ["-c", `command -v ${name}`], { encoding: "utf8" }).trim(),
          join(folder, name),
        );
      }
      vi.stubEnv("PATH", folder);
      onTestFinished(vi.unstubAllEnvs);
    }

    it("runs without user namespaces, as in a container", async () => {
      keepOnPath("setpriv", "chown");
      expect(await notes(await open("daemon"))).toEqual(["Ёжик"]);
      expect(fs.statSync(pidFile).uid).toBe(65534);
    });

    it("gives the cure when it has no way to be another user", async () => {
      keepOnPath();
      await expect(open("daemon")).rejects.toThrow(/does not run as root.*ordinary user/);
    });

    it("leaves nothing of root's in another user's folder, even if that user has no name", async () => {
      const service = scratchFolder();
      fs.chownSync(service, 4321, 4321);
      const { sql } = await open("command", service);
      await sql`create table notes (text text)`;
      expect(execFileSync("find", [service, "!", "-uid", "4321"], { encoding: "utf8" })).toBe("");
    });
  });
}
