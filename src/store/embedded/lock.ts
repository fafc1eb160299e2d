import type { DatabaseSync } from "node:sqlite";
import { poll } from "../../lib/waits.ts";

/**
 * File locks that the kernel drops when their process dies, and that hold between containers.
 * Node has no `flock`, but its SQLite takes just such a lock for a transaction. The files stay empty.
 */
export interface Lock {
  release(): void;
}

const STATEMENTS = {
  shared: "begin; select * from sqlite_schema",
  exclusive: "pragma journal_mode = memory; begin exclusive",
};
export type LockKind = keyof typeof STATEMENTS;

const SQLITE_BUSY = 5;

const sqlite = loadQuietly();

// Garbage collection would close a database, and so drop its lock.
const held = new Set<DatabaseSync>();

/** Undefined if the lock is still another's after `patienceMs`. */
export function lock(file: string, kind: LockKind, patienceMs = 0): Promise<Lock | undefined> {
  return poll(() => tryLock(file, STATEMENTS[kind]), patienceMs);
}

function tryLock(file: string, statements: string): Lock | undefined {
  let database: DatabaseSync | undefined;
  try {
    database = new sqlite.DatabaseSync(file);
    database.exec(statements);
  } catch (error) {
    database?.close();
    if ((error as { errcode?: number }).errcode === SQLITE_BUSY) return undefined;
    throw new Error(`Cannot lock ${file}: ${(error as Error).message}.`);
  }
  held.add(database);
  return { release: () => void (held.delete(database) && database.close()) };
}

/** Node 22 announces the module as experimental on standard error, in the midst of the JSON log. */
function loadQuietly(): typeof import("node:sqlite") {
  const { emitWarning } = process;
  process.emitWarning = (): void => {};
  try {
    return process.getBuiltinModule("node:sqlite");
  } finally {
    process.emitWarning = emitWarning;
  }
}
