import { platformTitles } from "../adapters/registry.ts";
import { Instance } from "./cluster/instance.ts";
import { plug } from "./config/create-adapter.ts";
import type { LoadedConfig } from "./config/load.ts";
import { consoleRoutes } from "./console/lazy-routes.ts";
import type { RoomId } from "./envelope/ids.ts";
import { withArchives } from "./features/archive/wiring.ts";
import { Hooks } from "./features/hooks/hooks.ts";
import { hookRoutes } from "./features/hooks/routes.ts";
import { withHooks } from "./features/hooks/wiring.ts";
import { Usage } from "./features/usage/usage.ts";
import { healthRoutes } from "./http/health.ts";
import { Metrics } from "./http/metrics.ts";
import { platformRoutes } from "./http/platform-routes.ts";
import { serveHttp } from "./http/server.ts";
import { systemClock } from "./lib/clock.ts";
import type { RootLog } from "./lib/log/log.ts";
import { keptSecrets } from "./operator/kept-secrets.ts";
import { Reloader } from "./operator/reload.ts";
import type { Surroundings } from "./relay/relay.ts";
import { overheard } from "./relay/shared/observer.ts";
import { backgroundPool } from "./store/background-pool.ts";

/** Wires every part together, and runs until the signal aborts and what was in flight has finished. */
export async function runDaemon(loaded: LoadedConfig, log: RootLog, stop: AbortSignal): Promise<void> {
  const clock = systemClock;
  const metrics = new Metrics(() => reloader.refusal !== undefined);
  const secrets = keptSecrets(loaded.config.data_dir, log);
  const store = backgroundPool(() => instance.sql);
  const usage: Usage = new Usage({
    store,
    clock,
    log,
    settings: () => instance.config,
    platformOf: (account) => (instance.relay?.config ?? instance.config).accounts[account]?.platform,
    relay: () => instance.relay,
  });
  const http = { publicUrl: loaded.config.http.public_url };
  const allowedAddresses = (): readonly string[] => instance.config.webhooks.allow_addresses;
  // Adapters know a room only by its id.
  const withTitles = (account: string): RootLog =>
    log.child({
      title: ({ room }: { room?: RoomId }) => room && instance.relay?.topology.linked(account, room)?.title,
    });
  const surroundings: Surroundings = {
    clock,
    log,
    observer: overheard(metrics, usage.meter),
    fileLimit: (route) => usage.fileLimit(route),
    titleOf: (platform) => platformTitles[platform],
    refusedReload: () => reloader.refusal,
    plug: (name, settings, state) =>
      plug(
        name,
        settings,
        { clock, log: withTitles(name), state, secrets, http, throttled: (ms) => metrics.throttled(name, ms) },
        allowedAddresses,
      ),
  };
  const hooks = new Hooks();
  const instance = new Instance(loaded.config, withArchives(withHooks(surroundings, hooks)));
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
          platformRoutes(app, { instance, store, log, createAdapter: surroundings.plug });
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
