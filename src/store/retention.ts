import { and, eq, lt, sql } from "drizzle-orm";
import { query } from "./db.ts";
import { deliveries } from "./schema.ts";

const BATCH = 2000;

export interface Cutoffs {
  readonly mappings: number;
  readonly failures: number;
  /** How far behind its cursor a room's history is read again. */
  readonly rereadMs: number;
}

/**
 * Deletes a batch of what has expired, and says whether more may be left. A message stays while it has a delivery,
 * while it is still being edited, or while catch-up could read it again and take it for new.
 */
export const expire = query(async (db, cutoffs: Cutoffs): Promise<boolean> => {
  await db.delete(deliveries).where(lt(deliveries.failedAt, cutoffs.failures));
  await db.delete(deliveries).where(and(eq(deliveries.kind, "notice"), lt(deliveries.acceptedAt, cutoffs.failures)));
  const removed = await db.execute(sql`
    with expired as (
      delete from messages where id = any(array(
        select old.id from rooms cross join lateral (
          select id from messages
          where room_id = rooms.id
            and written_at < least(${cutoffs.mappings}::float8, rooms.cursor - ${cutoffs.rereadMs}::float8)
            and coalesce(revised_at, written_at) < ${cutoffs.mappings}::float8
            and not exists (select from deliveries where message_id = messages.id)
          limit ${BATCH}
        ) as old limit ${BATCH}
      )) returning id, room_id, written_at
    ), ids as (select array(select id from expired) as list),
    a as (delete from copies using ids where message_id = any(list)),
    b as (delete from reactions using ids where message_id = any(list)),
    c as (delete from own_reactions using ids where message_id = any(list)),
    d as (delete from stale_tallies using ids where message_id = any(list)),
    e as (
      update rooms set expired_up_to = greatest(expired_up_to, newest)
      from (select room_id, max(written_at) as newest from expired group by room_id) as gone
      where rooms.id = room_id and rooms.id in (
        -- Waiting for a cursor's commit could deadlock. The room's next expiry makes up for a skip.
        select id from rooms where cursor is not null and id in (select room_id from expired) for update skip locked
      )
    )
    select id from expired`);
  return removed.length === BATCH;
});
