import type { TransactionSql } from "postgres";
import type { Table } from "../../store/layout.ts";

/** Left out of a backup. Every other table is taken, so a new one that would cause a send belongs here. */
const TRANSIENT = new Set([
  // True only while their instances run.
  "tenures",
  "leases",
  "requests",
  // A restore must not sign anybody in again.
  "sessions",
  "failed_sign_ins",
  // Work in hand, which has probably been done by the time of a restore.
  "waiting",
  "mail",
  "stale_tallies",
  // An old sync position would replay events, and old Matrix keys break their device.
  "account_state",
]);

export const isLasting = (table: Table): boolean => !TRANSIENT.has(table.name);

/** Makes COPY's text the same on any server, and lets a transaction wait for a slow disk. */
export async function prepareToCopy(transaction: TransactionSql): Promise<void> {
  await transaction`
    set local datestyle = 'ISO'; set local intervalstyle = 'postgres'; set local extra_float_digits = 3;
    set local idle_in_transaction_session_timeout = 0; set local statement_timeout = 0`.simple();
}
