import { and, type Column, eq, gte, lt, type SQL, sql } from "drizzle-orm";
import { GRAIN_MS, GRAINS, monthAround, type Span } from "../lib/periods.ts";
import { among, storable } from "./columns.ts";
import { query } from "./db.ts";
import { activePeople, quotaWarnings, traffic } from "./schema-console.ts";

export const noCounts = () => ({ messages: 0, delivered: 0, failed: 0, files: 0, bytes: 0, delayMs: 0, slowestMs: 0 });

export type Counts = ReturnType<typeof noCounts>;

/** What one bridge did on one platform in one minute. */
export interface Rollup extends Counts {
  readonly at: number;
  readonly bridge: string;
  readonly platform: string;
  /** Hashes. */
  readonly people: readonly number[];
}

/** Adds to the minute, the hour and the day. Rows are taken in one order, so that instances cannot deadlock. */
export const addRollups = query((db, rollups: readonly Rollup[]): Promise<unknown> => {
  return db.execute(sql`
    with spread as (
      select grain::grain, at - at % ms::bigint as start, rollup.*
      from json_each_text(${JSON.stringify(GRAIN_MS)}::text::json) as grains (grain, ms),
        json_to_recordset(${JSON.stringify(rollups.map((it) => ({ ...it, bridge: storable(it.bridge) })))}::text::json)
        as rollup (at bigint, bridge text, platform text, messages bigint, delivered bigint, failed bigint,
          files bigint, bytes bigint, "delayMs" float8, "slowestMs" float8, people bigint[])
    ), people as (
      insert into active_people (grain, at, bridge, platform, person)
      select grain, start, bridge, platform, unnest(people) from spread order by 1, 2, 3, 4, 5
      on conflict do nothing
    )
    insert into traffic as t
      (grain, at, bridge, platform, messages, delivered, failed, files, bytes, delay_ms, slowest_ms)
    select grain, start, bridge, platform,
      sum(messages), sum(delivered), sum(failed), sum(files), sum(bytes), sum("delayMs"), max("slowestMs")
    from spread group by 1, 2, 3, 4 order by 1, 2, 3, 4
    on conflict (grain, at, bridge, platform) do update set
      messages = t.messages + excluded.messages, delivered = t.delivered + excluded.delivered,
      failed = t.failed + excluded.failed, files = t.files + excluded.files, bytes = t.bytes + excluded.bytes,
      delay_ms = t.delay_ms + excluded.delay_ms, slowest_ms = greatest(t.slowest_ms, excluded.slowest_ms)`);
});

export interface Selection extends Span {
  readonly bridges?: readonly string[];
  readonly platform?: string;
}

export interface Figures extends Omit<Counts, "delayMs"> {
  readonly people: number;
  /** From acceptance to delivery. Null when nothing was delivered. */
  readonly meanDelayMs: number | null;
}

export const NO_FIGURES: Figures = {
  messages: 0,
  delivered: 0,
  failed: 0,
  files: 0,
  bytes: 0,
  people: 0,
  meanDelayMs: null,
  slowestMs: 0,
};

const within = (table: typeof traffic | typeof activePeople, selection: Selection): SQL | undefined =>
  and(
    eq(table.grain, selection.grain),
    gte(table.at, selection.from),
    lt(table.at, selection.to),
    selection.bridges && among(table.bridge, selection.bridges),
    selection.platform === undefined ? undefined : eq(table.platform, selection.platform),
  );

type Key = "at" | "bridge" | "platform" | "grain";

const total = (column: Column): SQL<number> => sql`sum(${column})`.mapWith(Number);

/** Figures for each period, bridge or platform that has any. By "grain", they are those of the whole selection. */
export const figuresBy = query(async (db, key: Key, selection: Selection): Promise<Map<string | number, Figures>> => {
  const rows = await db
    .select({
      key: traffic[key],
      messages: total(traffic.messages),
      delivered: total(traffic.delivered),
      failed: total(traffic.failed),
      files: total(traffic.files),
      bytes: total(traffic.bytes),
      meanDelayMs: sql`round(sum(${traffic.delayMs}) / nullif(sum(${traffic.delivered}), 0))`.mapWith(Number),
      slowestMs: sql`round(max(${traffic.slowestMs}))`.mapWith(Number),
    })
    .from(traffic)
    .where(within(traffic, selection))
    .groupBy(traffic[key]);
  const counted = await db
    .select({ key: activePeople[key], people: sql`count(distinct ${activePeople.person})`.mapWith(Number) })
    .from(activePeople)
    .where(within(activePeople, selection))
    .groupBy(activePeople[key]);
  const people = new Map(counted.map((row) => [row.key, row.people]));
  return new Map(rows.map(({ key, ...row }) => [key, { ...NO_FIGURES, ...row, people: people.get(key) ?? 0 }]));
});

export const bytesByBridge = query(async (db, selection: Selection): Promise<Map<string, number>> => {
  const sums = db.select({ bridge: traffic.bridge, bytes: total(traffic.bytes) }).from(traffic);
  const rows = await sums.where(within(traffic, selection)).groupBy(traffic.bridge);
  return new Map(rows.map((row) => [row.bridge, row.bytes]));
});

type QuotaWarning = typeof quotaWarnings.$inferSelect;

/** Returns those that no instance has given yet. */
export const claimQuotaWarnings = query((db, warnings: QuotaWarning[]): Promise<QuotaWarning[]> => {
  return db.insert(quotaWarnings).values(warnings).onConflictDoNothing().returning();
});

export const expireUsage = query(async (db, retentionMs: number, now: number): Promise<void> => {
  const month = monthAround(now).from;
  // A quota needs all of its month, however short the retention.
  const oldest = {
    minute: now - 2 * GRAIN_MS.hour,
    hour: now - 8 * GRAIN_MS.day,
    day: Math.min(month, now - retentionMs),
  };
  for (const table of [traffic, activePeople])
    for (const grain of GRAINS) await db.delete(table).where(and(eq(table.grain, grain), lt(table.at, oldest[grain])));
  await db.delete(quotaWarnings).where(lt(quotaWarnings.month, month));
});
