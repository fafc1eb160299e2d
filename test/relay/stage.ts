import { onTestFinished } from "vitest";
// Loaded here, since compiling them at the first connection could outlast the wait for it on a busy machine.
import "../../adapters/matrix/adapter.ts";
import "../../adapters/slack/adapter.ts";
import "../../adapters/trueconf/adapter.ts";
import { Instance } from "../../src/cluster/instance.ts";
import { createAdapter } from "../../src/config/create-adapter.ts";
import { loadConfig } from "../../src/config/load.ts";
import { setups } from "../../src/config/setup.ts";
import { Hooks } from "../../src/features/hooks/hooks.ts";
import { Metrics } from "../../src/http/metrics.ts";
import { systemClock } from "../../src/lib/clock.ts";
import { createLog } from "../../src/lib/log/log.ts";
import { answerRequests } from "../../src/operator/rpc-server.ts";
import { connect } from "../../src/store/db.ts";
import { openDatabase } from "../../src/store/open.ts";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";
import { startSlackSimulator } from "../simulators/slack/simulator.ts";
import { startTrueconfSimulator } from "../simulators/trueconf/simulator.ts";
import { QUICK, writeConfig } from "../support/daemon.ts";
import { migratedDatabase } from "../support/postgres.ts";
import { openSide, type Side } from "../support/side.ts";
import { until } from "../support/until.ts";

/**
 * The three simulators, a linked room on each, and the relay in this process on a real database.
 * `settings` goes on top of the configuration; `bridge` on top of the one bridge. `clocks` are by account.
 * `wrapAdapters` changes how adapters are made, and `features` adds to what the relay is given.
 */
export async function setStage({
  settings = {},
  bridge = {},
  simulators = {},
  url = undefined,
  clocks = {},
  wrapAdapters = (create) => create,
  features = (_clock, _config) => ({}),
} = {}) {
  const database = url ? { url, drop: async () => {} } : await migratedDatabase();
  const worlds = await Promise.all([
    startTrueconfSimulator(simulators.trueconf),
    startSlackSimulator(simulators.slack),
    startMatrixSimulator(simulators.matrix),
  ]);
  const trueconf = await openSide(worlds[0], "office", "Ana");
  const slack = await openSide(worlds[1], "team", "Ben");
  const matrix = await openSide(worlds[2], "community", "Chloé");
  const sides: Side[] = [trueconf, slack, matrix];
  const config = {
    ...QUICK,
    database: database.url,
    accounts: { office: worlds[0].account, team: worlds[1].account, community: worlds[2].account },
    bridges: { general: { rooms: sides.map((side) => side.link), ...bridge } },
    ...settings,
    delivery: { ...QUICK.delivery, ...settings.delivery },
  };
  const path = writeConfig(config);
  const load = async () => (await loadConfig(writeConfig(config, path), {})).config;
  const { sql, close } = await openDatabase({ database: database.url, data_dir: "" }, "command");
  const logs = [];
  const log = createLog({ level: "debug", format: "json" }, [], { write: (line) => logs.push(JSON.parse(line)) });
  const metrics = new Metrics();
  // `ahead` is time that has passed; `stepped` moves only the wall clock.
  const clock = {
    ahead: 0,
    stepped: 0,
    now: () => Date.now() + clock.ahead + clock.stepped,
    monotonic: () => performance.now() + clock.ahead,
    sleep: systemClock.sleep,
  };
  const adapterFor = (name, account, state) =>
    createAdapter(name, account, {
      clock: clocks[name] ?? { ...systemClock, now: () => Date.now() + clock.stepped },
      log,
      state,
      throttled: (ms) => metrics.throttled(name, ms),
    });
  /** A new instance, not yet running. */
  function instanceOf(config, hooks = new Hooks()) {
    const setupOf = setups(wrapAdapters(adapterFor), hooks);
    const setup = async (written, store) => {
      const made = await setupOf(written, store);
      sources.set(made, written);
      return made;
    };
    return new Instance(config, { clock, log, observer: metrics, answerRequests, setup, ...features(clock, config) });
  }
  const sources = new WeakMap();
  let running: { instance: Instance; stop(): Promise<void> } | undefined;
  let fences = 0;

  const stage = {
    trueconf,
    slack,
    matrix,
    sides,
    others: (side: Side) => sides.filter((it) => it !== side),
    /** As it would be written in YAML. Change it, then `start` or `reload`. */
    config,
    path,
    clock,
    logs,
    log,
    instanceOf,
    /** The configuration that the relay runs now. */
    applied: () => sources.get(stage.relay.setup),
    sql,
    db: connect(sql),
    get instance() {
      return running!.instance;
    },
    get relay() {
      return running!.instance.relay!;
    },
    async start({ ready = true, hooks = undefined } = {}) {
      const instance = instanceOf(await load(), hooks);
      const stop = new AbortController();
      const done = instance.run(stop.signal).finally(() => instance.close());
      running = {
        instance,
        stop() {
          stop.abort();
          return done;
        },
      };
      await until(
        () => (ready ? instance.troubles().length === 0 : instance.relay?.accounts().length),
        "the relay",
      ).catch((error) => Promise.reject(new Error(`${error.message}: ${instance.troubles()}`)));
      return stage;
    },
    async stop() {
      await running?.stop();
      running = undefined;
    },
    async restart(options?) {
      await stage.stop();
      await stage.start(options);
    },
    async reload({ ready = true } = {}) {
      const next = await load();
      stage.instance.reconfigure(next);
      await until(() => stage.applied() === next && (!ready || stage.instance.troubles().length === 0));
    },
    status: (side: Side) => stage.relay.account(side.link.account)!.status(),
    queued: async () => (await sql`select from deliveries where failed_at is null`).length,
    failed: () => sql`select id::float8, kind, reason from deliveries where failed_at is not null order by id`,
    drained: () => until(async () => (await stage.queued()) === 0, "the queues to drain"),
    /** Returns once everything said on `from` so far has been dealt with. Leaves nothing behind. */
    async flush(from: Side, to = stage.others(from)) {
      const text = `fence ${++fences}.`;
      const id = await from.post(text);
      const copies = await Promise.all(to.map((side) => side.copy(text)));
      await from.remove(id);
      await Promise.all(to.map((side, index) => side.gone(copies[index].id)));
    },
    async metric(pattern: RegExp) {
      const lines = (await metrics.render(stage.relay))
        .split("\n")
        .filter((line) => !line.startsWith("#") && pattern.test(line));
      return lines.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
    },
  };
  onTestFinished(async ({ task }) => {
    if (task.result?.state === "fail")
      console.log(
        logs
          .slice(-25)
          .map((entry) => JSON.stringify(entry))
          .join("\n"),
      );
    await stage.stop();
    await Promise.all([...worlds.map((world) => world.close()), close()]);
    await database.drop();
  });
  return stage;
}

export const startStage = async (options?: Parameters<typeof setStage>[0]) => (await setStage(options)).start();

/** Has the simulator meet the first `times` requests that match with the fault. Returns every match so far. */
export function inject(side: Side, wanted: { operation: string; text?: string; room?: string }, fault, times = 1) {
  const seen = [];
  side.world.intercept((request) => {
    if (request.operation !== wanted.operation || (wanted.room && request.room !== wanted.room)) return undefined;
    if (wanted.text && !request.text?.includes(wanted.text)) return undefined;
    return seen.push(request) <= times ? fault : undefined;
  });
  return seen;
}

export const PLATFORMS = ["trueconf", "slack", "matrix"] as const;
