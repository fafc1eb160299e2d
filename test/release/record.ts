import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { BotRequest } from "../simulators/world.ts";
import { QUICK, writeConfig } from "../support/daemon.ts";
import { scratchFolder } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { CASES } from "./cases/all.ts";
import { variable } from "./cases/case.ts";
import { dumpOf, homeIn } from "./fixtures.ts";
import { operate, worldOf } from "./installation.ts";
import { writePacked } from "./packing.ts";
import { type Platforms, startPlatforms } from "./platforms.ts";
import { type Story, scenesOf } from "./story.ts";

const FOR_EVER = new Promise(() => {});
const isWrite = ({ operation, method }: BotRequest) =>
  !["history", "upload", "other"].includes(operation) || /^pins\.|^PUT .*pinned_events/.test(method);

/** Has the build in the folder `build` begin every case, kills it, and saves all that it and the platforms hold. */
export async function record(build: string, fixture: string): Promise<void> {
  const platforms = await startPlatforms();
  const home = homeIn(scratchFolder());
  const installation = operate(home, join(build, "dist", "main.js"));
  const { story, bridges } = await prepare(platforms);
  const { scenes, close } = await scenesOf(story, platforms, installation);
  const traps = setTraps(platforms);
  async function play(step: "begins" | "stalls" | "meanwhile") {
    for (const [name, scene] of Object.entries(scenes)) {
      await CASES[name][step]?.({ ...scene, ...traps }).catch((cause) => {
        throw new Error(`"${name}" ${step}:\n${installation.daemon!.lines.slice(-15).join("\n")}`, { cause });
      });
    }
  }

  try {
    writeConfig(configOf(platforms, bridges), home.file);
    home.setVariables({ PROXY: platforms.proxyUrl });
    await installation.start();
    await play("begins");
    await installation.drained();
    await play("stalls");
    // Slack's and TrueConf's events are acknowledged once they are stored.
    await until(() => platforms.slack.unacknowledged() + platforms.trueconf.unacknowledged() === 0);
    await installation.call("GET", "/api/traffic");
    await installation.daemon!.stop("SIGKILL");
    await traps.letArrive();
    await play("meanwhile");

    mkdirSync(fixture, { recursive: true });
    await installation.run("backup", join(fixture, "chatspan.backup"));
    writePacked(
      join(fixture, "database.sql.br"),
      await home.inDatabase((sql) => dumpOf(sql, join(build, "migrations"))),
    );
    cpSync(home.folder, join(fixture, "home"), { recursive: true, filter: (path) => !/(postgres|\.env)$/.test(path) });
    const postgres = Number(readFileSync(join(home.folder, "data", "postgres", "cluster", "PG_VERSION"), "utf8"));
    writeFileSync(join(fixture, "story.json"), `${JSON.stringify({ postgres, ...story }, null, 2)}\n`);
    await platforms.save(fixture);
  } finally {
    await Promise.all([installation.daemon?.stop(), close()]);
    await platforms.close();
  }
}

async function prepare(platforms: Platforms) {
  const { trueconf, slack, matrix } = platforms;
  const bots = { community: matrix.bot.id, ghosts: (await matrix.addUser("ghosts")).id };
  const story: Story = {
    people: {
      trueconf: await trueconf.addPerson("Ana"),
      slack: await slack.addPerson("Ben"),
      matrix: (await matrix.addUser("cleo")).id,
    },
    cases: {},
  };
  const bridges = {};
  for (const [name, { bridges: groups = [["office", "team", "community"]], settings }] of Object.entries(CASES)) {
    const bridge = `case${Object.keys(story.cases).length}`;
    const rooms: Record<string, string> = {};
    for (const account of new Set(groups.flat().filter((it) => it !== "annex"))) {
      rooms[account] = await worldOf(platforms, account).createRoom(bridge, { invite: false });
      if (!bots[account]) continue;
      await matrix.makeAdmin(rooms[account], bots[account]);
      await matrix.invite(rooms[account], bots[account]);
    }
    const link = (account: string) => ({
      account,
      room: rooms[account] ?? rooms.team,
      ...(CASES[name].encrypted && account === "community" && { encrypted: true }),
    });
    for (const [index, accounts] of groups.entries())
      bridges[index ? `${bridge}-${index}` : bridge] = { rooms: accounts.map(link), ...settings?.(platforms) };
    story.cases[name] = { bridge, rooms, notes: {} };
  }
  return { story, bridges };
}

const configOf = ({ accounts }: Platforms, bridges: object) => ({
  ...QUICK,
  database: variable("DATABASE"),
  delivery: { ...QUICK.delivery, late_after: variable("LATE_AFTER", "2m") },
  retention: { mappings: "100y", failures: "100y", usage: "100y", audit: "100y" },
  webhooks: { requests_per_minute: 1000 },
  accounts: Object.fromEntries(
    Object.entries(accounts).map(([name, it]) => [name, { ...it, proxy: variable("PROXY") }]),
  ),
  bridges,
});

function setTraps({ trueconf, slack, matrix }: Platforms) {
  const traps = [];
  const arrivals: (() => Promise<unknown>)[] = [];
  for (const world of [trueconf, slack, matrix]) {
    world.intercept((request) => {
      const isIn = ({ side }) => side.world.platform === world.platform && side.room === request.room;
      const trap = traps.find((it) => isWrite(request) && isIn(it) && it.only(request));
      if (trap) trap.sprung = true;
      return trap?.fault;
    });
  }
  return {
    refuse: (side) => void traps.push({ side, only: () => true, fault: { kind: "refuse" } }),
    /** Leaves the bots' writes to these rooms unanswered, and resolves when each room has had one. */
    hold(sides, { arrives = false, only = (_request: BotRequest): unknown => true } = {}) {
      const set = sides.map((side) => {
        const { promise, resolve } = Promise.withResolvers<void>();
        if (arrives) arrivals.push(() => arrival(side, resolve));
        return { side, only, fault: { kind: "stall", until: arrives ? promise : FOR_EVER }, sprung: false };
      });
      traps.push(...set);
      return until(() => set.every(({ sprung }) => sprung), "a request to each held room");
    },
    /** The platforms carry out what a dead daemon had asked for. */
    letArrive: () => Promise.all(arrivals.map((arrive) => arrive())),
  };
}

async function arrival(side, release: () => void): Promise<void> {
  const before = (await side.copies()).length;
  release();
  await until(async () => (await side.copies()).length > before, `a held send to arrive on ${side.link.account}`);
}
