import { isWindows } from "./installation.ts";

export type Settings = Readonly<Record<string, string | number>>;

/** Given on the command line at every start, so a new release's values reach an old folder. */
export const SETTINGS: Settings = {
  fsync: "on",

  // One small client: few processes and little memory.
  shared_buffers: "16MB",
  maintenance_work_mem: "16MB",
  max_connections: 40,
  autovacuum_worker_slots: 2,
  autovacuum_max_workers: 2,
  max_worker_processes: 0,
  max_parallel_workers_per_gather: 0,
  max_logical_replication_workers: 0,
  io_method: "sync",
  jit: "off",

  wal_level: "minimal",
  max_wal_senders: 0,
  min_wal_size: "32MB",
  max_wal_size: "256MB",

  // systemd empties a user's part of /dev/shm at logout.
  dynamic_shared_memory_type: isWindows ? "windows" : "mmap",

  // Starts, stops and crashes only: a failed statement, or the details of an error, may quote a message.
  log_min_messages: "log",
  log_min_error_statement: "panic",
  log_error_verbosity: "terse",
  log_checkpoints: "off",
  log_autovacuum_min_duration: -1,
};
