import type { Config } from "../config/schema.ts";
import { createLog } from "../lib/log/log.ts";
import { type Examiner, examiner } from "../operator/examiner.ts";
import { keptSecrets } from "../operator/kept-secrets.ts";
import { lookIn, type Situation } from "../operator/visit.ts";
import type { Session } from "./session.ts";

/** Gives `check` and `rooms` their way to these accounts. */
export function examining<T>(
  { config, secrets, signal }: Session,
  accounts: Config["accounts"],
  timeoutS: number,
  work: (examine: Examiner, situation: Situation) => Promise<T>,
): Promise<T> {
  const log = createLog({ ...config.log, level: config.log.level === "debug" ? "debug" : "error" }, secrets);
  const examination = {
    accounts,
    log,
    secrets: keptSecrets(config.data_dir, log),
    timeoutMs: Math.ceil(timeoutS * 1000),
    signal,
  };
  return lookIn(config, async (situation) => work(await examiner(situation, examination), situation));
}
