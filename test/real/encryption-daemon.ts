import { randomBytes } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { seeded } from "../faults/random.ts";
import { related } from "../matrix/rig.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { chatspan, QUICK, startDaemon, writeConfig } from "../support/daemon.ts";
import { freshDatabase } from "../support/postgres.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { addBot, CLEARTEXT, roomFor, said, stored } from "./encryption-rig.ts";

const SLOW = { timeout: 300_000 };
const KILLS = 6;
const SEED = 8;

/** The built daemon between Slack and an encrypted room. `stage` gives Synapse and two people with clients. */
export function throughTheDaemon(stage) {
  async function bridge(name, people) {
    const { world } = stage;
    const [slack, database, { bot, account }] = await Promise.all([
      startSlackSimulator(),
      freshDatabase(),
      addBot(world, name),
    ]);
    const daemons = [];
    onTestFinished(async () => {
      await Promise.all(daemons.map((daemon) => daemon.stop("SIGKILL")));
      await slack.close();
    });
    const [room, team] = await Promise.all([roomFor(world, bot, ...people), openSide(slack, "team", "Ben")]);
    return {
      bot,
      room,
      team,
      configure: ({ encrypted = true, ...keys } = {}, file = undefined) =>
        writeConfig(
          {
            ...QUICK,
            database: database.url,
            cluster: { lease: "2s" },
            accounts: { team: { ...slack.account, pacing: false }, community: { ...account, ...keys } },
            bridges: { general: { rooms: [team.link, { account: "community", room, encrypted }] } },
          },
          file,
        ),
      async start(file) {
        daemons.push(await startDaemon(file));
        return daemons.at(-1);
      },
      /** Every row of every table, as text. */
      async dump() {
        const sql = postgres(database.url, { max: 1 });
        const tables = await sql`select tablename from pg_tables where schemaname = 'public'`;
        const rows = await Promise.all(tables.map(({ tablename }) => sql`select * from ${sql(tablename)}`));
        await sql.end();
        return JSON.stringify(rows);
      },
    };
  }

  test("a conversation goes on when encryption is switched on, and who leaves reads no more", SLOW, async () => {
    const { world, ana, eve } = stage;
    const { bot, room, team, configure, start } = await bridge("talker", [ana, eve]);
    const daemon = await (await start(configure())).ready();
    await team.post("in the open");
    await until(async () => JSON.stringify(await stored(world, room)).includes("in the open"));
    await world.encrypt(room);
    await ana.meets(room, bot.id);
    await until(async () => (await ana.ask("devicesOf", bot.id))[0], "the bot's device to be cross-signed");

    const [hers, his] = [await ana.say(room, "hush one"), await team.post("hush two")];
    const [herCopy, hisCopy] = [await team.copy("hush one"), await ana.sees(room, bot.id, "Ben: hush two")];
    expect(hisCopy["com.beeper.per_message_profile"].displayname).toBe("Ben");

    await ana.say(room, "* hush 1", { "m.new_content": said("hush 1"), ...related("m.replace", hers) });
    expect((await team.copy("hush 1")).id).toBe(herCopy.id);
    await team.edit(his, "hush 2");
    expect(await ana.sees(room, bot.id, "hush 2")).toMatchObject(related("m.replace", hisCopy.id));

    await ana.say(room, "hush reply", { "m.relates_to": { "m.in_reply_to": { event_id: hisCopy.id } } });
    expect((await team.copy("hush reply")).thread).toBe(his);
    await team.post({ text: "hush thread", thread: herCopy.id });
    expect(await ana.sees(room, bot.id, "hush thread")).toMatchObject(related("m.thread", hers));

    await world.react(room, ana.id, hisCopy.id, "👍", true);
    await until(async () => "👍" in (await team.message(his)).reactions, "her reaction");
    await team.react(herCopy.id, "🎉");
    await until(async () => (await stored(world, room)).some((it) => it.content["m.relates_to"]?.key === "🎉"));

    const bytes = Buffer.concat([Buffer.from("hush"), randomBytes(300_000)]);
    await ana.say(room, "hush.bin", { msgtype: "m.file", file: await ana.ask("upload", bytes) });
    const upload = await team.copy((seen) => seen.file?.name === "hush.bin");
    expect(team.world.fileBytes(team.room, upload.id).equals(bytes)).toBe(true);
    await team.post({ text: "", file: { name: "hush.dat", mimeType: "application/octet-stream", bytes } });
    const { file } = await ana.sees(room, bot.id, "hush.dat");
    const onServer = await world.owner.download(file.url);
    expect(onServer.includes(bytes.subarray(0, 16))).toBe(false);
    expect(bytes.equals(await ana.ask("decryptFile", onServer, file))).toBe(true);

    await team.post(`${"hush слово ".repeat(3000)}the end`);
    await ana.sees(room, bot.id, "the end");

    const before = await eve.sees(room, bot.id, "the end");
    await world.kick(room, eve.id);
    await team.post("hush, she has gone");
    const after = await ana.sees(room, bot.id, "she has gone");
    expect(after.session).not.toBe(before.session);
    expect((await eve.reads(room, bot.id)).at(-1)).toEqual({ id: after.id, session: after.session });

    await world.remove(room, ana.id, hers);
    await team.gone(herCopy.id);
    await team.remove(his);
    await until(async () => !(await ana.reads(room, bot.id)).some(({ body }) => /hush (two|2)/.test(body)));

    expect(JSON.stringify(await stored(world, room))).not.toMatch(CLEARTEXT);
    expect(daemon.lines.join()).not.toContain("hush one");
    expect(daemon.logs.filter(({ level }) => level === "warn" || level === "error")).toEqual([]);
  });

  test(
    "without consent the room is held and nothing of it is stored; with it, what was held crosses",
    SLOW,
    async () => {
      const { world, ana } = stage;
      const { bot, room, team, configure, start, dump } = await bridge("holder", [ana]);
      await world.encrypt(room);
      const file = configure({ encrypted: false });
      const daemon = await (await start(file)).ready();
      await daemon.logged("room held");
      await ana.meets(room, bot.id);
      for (const text of ["hush one", "hush two"]) await ana.say(room, text);
      await team.post("waiting");

      const { code, stdout } = await chatspan(["check", "-c", file]);
      expect([code, stdout]).toEqual([1, expect.stringContaining("`encrypted: true`")]);
      expect(await dump()).not.toMatch(CLEARTEXT);
      expect([await team.transcript(), await ana.reads(room, bot.id)]).toEqual([[], []]);

      configure({ encrypted: true }, file);
      await team.copy("hush two");
      expect(await team.transcript()).toEqual(["Ana: hush one", "Ana: hush two"]);
      await ana.sees(room, bot.id, "waiting");
    },
  );

  test(
    "everything decrypts on both sides after kills, a wrong secret, and a move to another instance",
    SLOW,
    async () => {
      const { world, ana } = stage;
      const { bot, room, team, configure, start, dump } = await bridge("survivor", [ana]);
      // Set from the start, since a key keeps the period that it was made with.
      await world.owner.setState(room, "m.room.encryption", {
        algorithm: "m.megolm.v1.aes-sha2",
        rotation_period_msgs: 2,
      });
      const first = configure();
      const random = seeded(SEED, "kills");
      // The first kill comes while the keys are being made.
      let daemon = await start(first);
      await daemon.logged("encryption secret generated");
      await delay(random.below(1000)).then(() => daemon.stop("SIGKILL"));
      daemon = await (await start(first)).ready();
      await ana.meets(room, bot.id);

      let count = 0;
      async function exchange() {
        const number = count++;
        if (number % 2 === 0) await ana.ask("rotate", room);
        await Promise.all([ana.say(room, `hush a${number}.`), team.post(`hush b${number}.`)]);
      }
      async function expectAll() {
        const expected = (prefix) => Array.from({ length: count }, (_, number) => `${prefix}${number}.`);
        for (const text of expected("hush a")) await team.copy(text);
        for (const text of expected("hush b")) await ana.sees(room, bot.id, text);
        expect(await team.transcript()).toEqual(expected("Ana: hush a"));
        expect((await ana.reads(room, bot.id)).map(({ body }) => body)).toEqual(expected("Ben: hush b"));
      }

      for (let kills = 0; kills < KILLS; kills++) {
        // The time runs from when the daemon is at work on the encrypted room.
        await exchange();
        await until(() => daemon.logs.some((it) => it.msg === "delivered" && it.room === room), "a send", 60_000);
        const killed = delay(random.below(1000)).then(() => daemon.stop("SIGKILL"));
        while (daemon.child.signalCode === null) await exchange();
        await killed;
        await exchange();
        daemon = await start(first);
      }
      await daemon.ready();
      await expectAll();
      await daemon.stop("SIGKILL");

      const secretFile = join(dirname(first), "data", "encryption-secret");
      const secret = readFileSync(secretFile, "utf8").trim();
      expect(statSync(secretFile).mode & 0o777).toBe(0o600);
      expect((await chatspan(["check", "-c", configure()])).stdout).toContain("secret is missing");
      await exchange();
      const second = configure({ encryption_secret: "not the secret of the first" });
      daemon = await start(second);
      await until(() => daemon.lines.some((line) => line.includes("secret was not the one")), "the complaint");
      configure({ encryption_secret: secret }, second);
      await exchange();
      await daemon.ready();
      await expectAll();

      expect(await ana.ask("devicesOf", bot.id)).toEqual([true]);
      expect(new Set((await ana.reads(room, bot.id)).map(({ session }) => session)).size).toBeGreaterThan(KILLS / 2);
      expect(JSON.stringify(await stored(world, room))).not.toMatch(CLEARTEXT);
      expect(await dump()).not.toMatch(new RegExp(`${secret}|pickle|signing_key`));
    },
  );
}
