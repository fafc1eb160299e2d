import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { httpTransport, type Transport } from "../simulators/matrix/client.ts";
import { populate } from "../simulators/matrix/people.ts";
import { scratchFolder } from "../support/scratch.ts";
import { until } from "../support/until.ts";
import { pythonWith } from "./python.ts";

export interface SynapseOptions {
  /** Replaces top-level keys of homeserver.yaml. `undefined` gives a key Synapse's own default. */
  config?: Record<string, unknown>;
  /** Where it keeps its data, which may be there already. */
  folder?: string;
  /** Wraps the way in which its people reach it. */
  transport?: (direct: Transport) => Transport;
}

const UNLIMITED = { per_second: 100_000, burst_count: 100_000 };

const LOGGING = {
  version: 1,
  handlers: { console: { class: "logging.StreamHandler" } },
  root: { level: "WARNING", handlers: ["console"] },
  // Tells the port that the system chose.
  loggers: { "synapse.app": { level: "INFO" } },
  disable_existing_loggers: false,
};

function homeserverConfig(folder: string, port: number) {
  return {
    server_name: "synapse.test",
    listeners: [{ type: "http", port, bind_addresses: ["127.0.0.1"], resources: [{ names: ["client"] }] }],
    database: { name: "sqlite3", args: { database: join(folder, "homeserver.db") } },
    media_store_path: join(folder, "media"),
    log_config: join(folder, "log.yaml"),

    federation_domain_whitelist: [],
    trusted_key_servers: [],
    url_preview_enabled: false,
    report_stats: false,

    enable_registration: true,
    enable_registration_without_verification: true,
    bcrypt_rounds: 4,
    rc_message: UNLIMITED,
    rc_registration: UNLIMITED,
    rc_room_creation: UNLIMITED,
    rc_joins_per_room: UNLIMITED,
    rc_joins: { local: UNLIMITED },
    rc_login: { address: UNLIMITED, account: UNLIMITED, failed_attempts: UNLIMITED },
    rc_invites: { per_room: UNLIMITED, per_user: UNLIMITED, per_issuer: UNLIMITED },
  };
}

/** Runs Synapse on loopback, and resolves to its people. */
export async function startSynapse(options: SynapseOptions = {}) {
  const python = await pythonWith(join(import.meta.dirname, "requirements-synapse.txt"));
  const { folder = scratchFolder(), transport = (direct) => direct } = options;
  const secrets = {
    signing_key: `ed25519 test ${randomBytes(32).toString("base64").replace(/=+$/, "")}`,
    macaroon_secret_key: randomBytes(16).toString("hex"),
  };
  const launchOn = async (port: number, changes = {}) => {
    // JSON is YAML.
    await writeFile(join(folder, "log.yaml"), JSON.stringify(LOGGING));
    const config = { ...homeserverConfig(folder, port), ...secrets, ...options.config, ...changes };
    await writeFile(join(folder, "homeserver.yaml"), JSON.stringify(config));
    return launch(python, folder);
  };

  let running: Awaited<ReturnType<typeof launch>> | undefined;
  const close = async (): Promise<void> => {
    await running?.kill();
    await rm(folder, { recursive: true, force: true });
  };
  try {
    running = await launchOn(0);
    const { url, port } = running;
    /** Kills it, and starts it again with its data. The changes to homeserver.yaml last until the next restart. */
    const restart = async (changes: SynapseOptions["config"] = {}): Promise<void> => {
      await running?.kill();
      running = await launchOn(port, changes);
    };
    return { ...(await populate(transport(httpTransport(url)), url)), restart, kill: () => running?.kill(), close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function launch(python: string, folder: string) {
  const child = spawn(python, ["-m", "synapse.app.homeserver", "--config-path", "homeserver.yaml"], {
    cwd: folder,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const closed = once(child, "close");
  const killNow = (): void => void child.kill("SIGKILL");
  process.once("exit", killNow);
  const kill = async (): Promise<void> => {
    process.off("exit", killNow);
    killNow();
    await closed;
  };

  let log = "";
  const listening = new Promise<number>((resolve) => {
    createInterface(child.stderr).on("line", (line) => {
      log = `${log}${line}\n`.slice(-4000);
      const port = /listening on TCP port (\d+)/.exec(line)?.[1];
      if (port) resolve(Number(port));
    });
  });
  const port = await Promise.race([listening, closed.then(() => undefined)]);
  if (port === undefined) {
    await kill();
    throw new Error(`Synapse did not start:\n${log}`);
  }
  const url = `http://127.0.0.1:${port}`;
  await until(async () => (await fetch(`${url}/health`)).ok, "Synapse to answer");
  return { url, port, kill };
}
