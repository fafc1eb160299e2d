import { setStage } from "./stage.ts";

/** An error of each platform's own that says nothing of whom it concerns. */
export const BROKEN = {
  slack: { kind: "error", code: "internal_error" },
  trueconf: { kind: "error", code: 300 },
  matrix: { kind: "error", code: "M_UNKNOWN", status: 500 },
};

export const LATE = /\(sent [^)]+\)/;

/** A stage on which a failing message or file steps aside within moments. */
export async function impatientStage({ delivery = {}, files = {} } = {}) {
  const quick = { late_after: "1000h", step_aside_after: "40ms", retry_min: "5ms", retry_max: "20ms" };
  // The lease has to outlast the hours that a test skips.
  const stage = await setStage({
    settings: { delivery: { ...quick, ...delivery }, files, cluster: { lease: "100d" } },
  });
  stage.config.accounts.office = { ...stage.config.accounts.office, settle_time: 0.01 };
  return stage.start();
}

/** Meets every request that matches with the fault, until it is stopped. */
export function failing(side, matches, fault = BROKEN[side.world.platform]) {
  const requests = [];
  side.world.intercept((request) => (matches(request) && requests.push(request) ? fault : undefined));
  return { requests, stop: () => side.world.intercept(undefined) };
}

export const asideIn = (stage) =>
  stage.sql`select id::float8, kind, trouble from deliveries where aside_at is not null and failed_at is null order by id`;
