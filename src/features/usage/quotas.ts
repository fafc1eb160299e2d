import type { Config } from "../../config/schema.ts";
import { byteSize } from "../../format/byte-size.ts";
import type { Context } from "../../relay/context.ts";
import type { FileLimit } from "../../relay/outbound/dependencies.ts";
import type { Query } from "../../store/db.ts";
import { quotaWarnings } from "../../store/schema-console.ts";
import { monthAround } from "./periods.ts";
import { bytesByBridge } from "./rollups.ts";

const WARNING_PERCENTS = [100, 80];

export interface QuotaUse {
  readonly bridge: string;
  readonly quota: number;
  readonly used: number;
}

/** This month's use, for those of the bridges that have a quota. */
export const quotaUses =
  (bridges: Config["bridges"], now: number): Query<QuotaUse[]> =>
  async (db) => {
    const quotas = Object.entries(bridges).flatMap(([bridge, { file_quota: quota }]) =>
      quota === undefined ? [] : { bridge, quota },
    );
    if (quotas.length === 0) return [];
    const used = await bytesByBridge({ ...monthAround(now), bridges: quotas.map((it) => it.bridge) })(db);
    return quotas.map((it) => ({ ...it, used: used.get(it.bridge) ?? 0 }));
  };

export function limitUnder({ quota, used }: QuotaUse): FileLimit {
  return { bytes: quota - used, reason: `it would exceed this bridge's monthly file quota of ${byteSize(quota)}` };
}

/** Tells the log and the alerts room, once a month, of each level that a bridge has reached. */
export const warnOfQuotas =
  ({ config, clock, log, notices }: Context): Query<void> =>
  async (db) => {
    const now = clock.now();
    const reached = (await quotaUses(config.bridges, now)(db)).flatMap(({ bridge, quota, used }) => {
      const percent = WARNING_PERCENTS.find((level) => 100 * used >= level * quota);
      return percent === undefined ? [] : { month: monthAround(now).from, bridge, quota, percent };
    });
    if (reached.length === 0) return;
    const fresh = await db.insert(quotaWarnings).values(reached).onConflictDoNothing().returning();
    for (const { bridge, quota, percent } of fresh) {
      const problem = {
        reason: `${percent}% of its monthly ${byteSize(quota)} is used`,
        cure: "A file that does not fit becomes a notice. Raise `file_quota`, or wait for the next month.",
      };
      log.warn({ bridge, ...problem }, "file quota running out");
      await notices.alert(
        `quota ${percent} ${bridge}`,
        `The file quota of the bridge ${bridge} is running out`,
        problem,
      );
    }
  };
