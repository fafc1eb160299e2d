import { Instance } from "./cluster/instance.ts";
import { createAdapter } from "./config/create-adapter.ts";
import type { LoadedConfig } from "./config/load.ts";
import { publicBase } from "./config/public-base.ts";
import type { Config } from "./config/schema.ts";
import { type CreateAdapter, setups } from "./config/setup.ts";
import { consoleRoutes } from "./console/lazy-routes.ts";
import type { RoomId } from "./envelope/ids.ts";
import { hooksAndCommands } from "./features/commands/commands.ts";
import { Hooks } from "./features/hooks/hooks.ts";
import { hookRoutes } from "./features/hooks/routes.ts";
import { Usage } from "./features/usage/usage.ts";
import { healthRoutes } from "./http/health.ts";
import { Metrics } from "./http/metrics.ts";
import { platformRoutes } from "./http/platform-routes.ts";
import { serveHttp } from "./http/server.ts";
import { systemClock } from "./lib/clock.ts";
import type { RootLog } from "./lib/log/log.ts";
import { keptSecrets } from "./operator/private-file.ts";
import { Reloader } from "./operator/reload.ts";
import { answerRequests } from "./operator/rpc-server.ts";
import { combineObservers } from "./relay/shared/observer.ts";
import { backgroundPool } from "./store/background-pool.ts";

/** Wires every part together, and runs until the signal aborts and what was in flight has finished. */
export async function runDaemon(loaded: LoadedConfig, log: RootLog, stop: AbortSignal): Promise<void> {
  const clock = systemClock;
  const metrics = new Metrics(() => reloader.refusal !== undefined);
  const secrets = keptSecrets(loaded.config.data_dir, log);
  const store = backgroundPool(() => instance.sql);
  const usage = new Usage({ store, clock, log, settings: () => instance.config, relay: () => instance.relay });
  const http = { publicUrl: loaded.config.http.public_url };
  const allowedAddresses = (): readonly string[] => instance.config.webhooks.allow_addresses;
  // Adapters know a room only by its id.
  const withTitles = (account: string): RootLog =>
    log.child({
      title: ({ room }: { room?: RoomId }) => room && instance.relay?.topology.linked(account, room)?.title,
    });
  const adapterFor: CreateAdapter = (name, settings, state) => {
    const host = { clock, log: withTitles(name), state, secrets, http };
    return createAdapter(name, settings, { ...host, throttled: (ms) => metrics.throttled(name, ms) }, allowedAddresses);
  };
  const hooks = new Hooks();
  const instance: Instance<Config> = new Instance(loaded.config, {
    clock,
    log,
    observer: combineObservers(metrics, usage.meter),
    setup: setups(adapterFor, hooks),
    answerRequests,
    fileLimit: (route) => usage.fileLimit(route),
    refusedReload: () => reloader.refusal,
    ...hooksAndCommands(clock, publicBase(loaded.config.http)),
  });
  const reloader: Reloader = new Reloader(loaded, instance, clock, log);
  try {
    // First, so that a second daemon hears that it is one, and not that a port is taken.
    await instance.open();
    const adminToken = loaded.config.http.admin_token ?? (await secrets.generate("admin-token"));
    await reloader.keepRecord();
    const closeHttp = await serveHttp(
      loaded.config.http,
      {
        own(app) {
          healthRoutes(app, instance, metrics, log);
          consoleRoutes(app, { instance, store, usage, clock, log, adminToken });
        },
        public(app) {
          platformRoutes(app, { instance, store, log, createAdapter: adapterFor });
          hookRoutes(app, { instance, hooks, clock, log });
        },
      },
      log,
    );
    await usage.runDuring(instance.run(stop)).finally(closeHttp);
  } finally {
    reloader.stop();
    await instance.close();
  }
  log.info({}, "stopped");
}
