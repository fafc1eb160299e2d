import { existsSync } from "node:fs";
import { chmod, lchown, mkdir, realpath, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import { watchPresence } from "./cluster.ts";
import type { Endpoint } from "./endpoint.ts";
import { type Lock, type LockKind, lock } from "./lock.ts";
import { isRoot } from "./programs.ts";
import { clusterIn, Server } from "./server.ts";

/** An embedded database has one daemon at most, and any number of commands. */
export type Role = "daemon" | "command";

/**
 * One process's share in a data folder's server. The first to come starts it, and the last to leave stops it.
 * Three file locks keep order: `daemon` admits one daemon, `users` is shared by all who need the server,
 * and `control` is held to start it, to stop it, and to join or leave `users`.
 */
export interface Share {
  readonly url: string;
  readonly options: Endpoint["options"];
  /** Why nothing that the server commits would last. */
  loss(): string | undefined;
  revive(): Promise<void>;
  leave(): Promise<void>;
}

// A restarted daemon may meet its predecessor on the way out.
const HANDOVER_PATIENCE_MS = 2000;
const CONTROL_PATIENCE_MS = 180_000;

export async function shareServer(dataDir: string, role: Role): Promise<Share> {
  const folder = await prepareFolder(dataDir);
  const daemon = role === "daemon" ? await claimForDaemon(folder) : undefined;
  const { server, url, membership } = await inControl(folder, () => joinUsers(folder)).catch((error: unknown) => {
    daemon?.release();
    throw error;
  });

  const presence = watchPresence(clusterIn(folder));
  const loss = (): string | undefined =>
    presence.isThere()
      ? undefined
      : `the data folder ${dataDir} has been deleted, moved or replaced while in use. ` +
        "Move it back, or stop chatspan and run `chatspan restore`: the next start would begin with an empty database";

  let reviving: Promise<void> | undefined;
  let leaving: Promise<void> | undefined;
  return {
    url,
    options: server.endpoint.options,
    loss,
    async revive() {
      if (leaving) return;
      if (!presence.isThere()) throw new Error(loss());
      reviving ??= inControl(folder, () => server.ensureRunning()).finally(() => {
        reviving = undefined;
      });
      await reviving;
    },
    leave() {
      leaving ??= (async () => {
        await reviving?.catch(() => {});
        daemon?.release();
        const isThere = presence.isThere();
        presence.close();
        const left = isThere ? inControl(folder, () => leaveUsers(folder, server, membership)) : server.abandon();
        await left.finally(membership.release);
      })();
      return leaving;
    },
  };
}

/** True from before a daemon has started the server, and false as soon as it has died. */
export async function isClaimedByDaemon(dataDir: string): Promise<boolean> {
  const file = join(dataDir, "postgres", "daemon.lock");
  if (!existsSync(file)) return false;
  const free = await lock(file, "shared");
  free?.release();
  return !free;
}

async function joinUsers(folder: string): Promise<{ server: Server; url: string; membership: Lock }> {
  const server = await Server.open(folder);
  const membership = await take(folder, "users", "shared");
  if (!membership) throw new Error(`Another program has locked ${join(folder, "users.lock")}.`);
  try {
    await server.ensureRunning();
    return { server, url: await server.url(), membership };
  } catch (error) {
    await leaveUsers(folder, server, membership);
    throw error;
  }
}

async function leaveUsers(folder: string, server: Server, membership: Lock): Promise<void> {
  membership.release();
  server.endpoint.close();
  const alone = await lock(join(folder, "users.lock"), "exclusive");
  alone?.release();
  if (alone) await server.stop();
}

async function claimForDaemon(folder: string): Promise<Lock> {
  const claim = await take(folder, "daemon", "exclusive", HANDOVER_PATIENCE_MS);
  if (claim) return claim;
  throw new Error(
    `Another chatspan daemon is already running on the data folder ${dirname(folder)}. Stop it first, ` +
      "or give this one its own `data_dir`. Instances that stand by for each other need an external `database`.",
  );
}

async function inControl<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const control = await take(folder, "control", "exclusive", CONTROL_PATIENCE_MS);
  if (!control) throw new Error(`Another chatspan process is stuck starting or stopping the database in ${folder}.`);
  return work().finally(control.release);
}

type LockName = "daemon" | "users" | "control";

async function take(folder: string, name: LockName, kind: LockKind, patienceMs?: number): Promise<Lock | undefined> {
  const file = join(folder, `${name}.lock`);
  const taken = await lock(file, kind, patienceMs);
  await giveToParentsOwner(file);
  return taken;
}

async function prepareFolder(dataDir: string): Promise<string> {
  const folder = join(dataDir, "postgres");
  try {
    if (await mkdir(folder, { recursive: true, mode: 0o700 })) await giveToParentsOwner(folder);
    await chmod(folder, 0o700);
    return await realpath(folder);
  } catch (error) {
    throw new Error(
      `The data folder ${dataDir} cannot be used: ${(error as Error).message}. ` +
        "Run chatspan as the folder's owner, or change `data_dir`.",
    );
  }
}

/** What `sudo chatspan status` leaves in a service's folder must not lock the service out. */
async function giveToParentsOwner(path: string): Promise<void> {
  if (!isRoot) return;
  const { uid, gid } = await stat(dirname(path));
  await lchown(path, uid, gid);
}
