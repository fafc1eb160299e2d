import { setFlagsFromString } from "node:v8";

export async function run(file: string): Promise<void> {
  // Optimising the HTTP parser, which is WebAssembly, would take some 10 MB for good and gain nothing noticeable.
  setFlagsFromString("--no-wasm-dynamic-tiering --no-wasm-tier-up");
  // On a machine with much memory, V8 would let the heap grow fourfold between collections.
  setFlagsFromString("--heap-growing-percent=50");
  const stop = new AbortController();
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => stop.abort());
  // Until reloading is set up, and after it has ended, a hangup must not kill the process.
  process.on("SIGHUP", () => {});
  const { loadConfig } = await import("../config/load.ts");
  const loaded = await loadConfig(file, process.env);
  const [{ createLog }, { runDaemon }] = await Promise.all([import("../lib/log/log.ts"), import("../daemon.ts")]);
  const log = createLog(loaded.config.log, loaded.secrets);
  for (const warning of loaded.warnings) log.warn({}, warning);
  // Node's own report would print the error's properties, which may hold a token or a message.
  process.on("uncaughtException", (error) => {
    log.error({ reason: String(error), stack: error?.stack }, "crashed: nothing is lost, start it again");
    process.exit(1);
  });
  // A library's forgotten promise is no reason to stop every room.
  process.on("unhandledRejection", (error) => {
    const stack = error instanceof Error ? error.stack : undefined;
    log.error({ reason: String(error), stack }, "unhandled rejection");
  });
  await runDaemon(loaded, log, stop.signal).catch((error: Error) => {
    throw new Error(log.scrub(error.message));
  });
  // A socket whose peer never answers its goodbye must not keep the process alive.
  setTimeout(() => process.exit(), 500).unref();
}
