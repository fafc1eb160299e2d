import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished, vi } from "vitest";
import { CLEAN, load, refusal, withPassword } from "../../test/support/config-files.ts";
import { loadConfig } from "../config/load.ts";
import { readInWorker } from "./reload-worker.ts";

it("reads in a thread what the daemon reads itself, and records it masked, with the settings that stay", async () => {
  vi.stubEnv("BRIDGE_PASSWORD", "from the environment");
  onTestFinished(() => void vi.unstubAllEnvs());
  const { path, config, secrets, sources } = await load(withPassword(`\${BRIDGE_PASSWORD}`), { env: process.env });
  const reading = await readInWorker(path, { data_dir: "/srv/before", database: undefined, http: config.http });
  expect(reading).toMatchObject({ config, secrets, sources: { stamps: sources.stamps } });
  expect(reading.secrets).toContain("from the environment");
  expect(reading.record).not.toContain("from the environment");
  expect(JSON.parse(reading.record).config).toMatchObject({ data_dir: "/srv/before", bridges: config.bridges });
});

it("brings back the mistakes of an invalid file, and the files that could mend it", async () => {
  const { path, config } = await load(CLEAN);
  writeFileSync(path, withPassword(`\${file:absent.txt}`));
  const reading = await readInWorker(path, config);
  expect(reading.mistakes).toEqual((await refusal(loadConfig(path, {}))).mistakes);
  expect([...reading.sources.stamps.keys()]).toContain(join(path, "../absent.txt"));
});
