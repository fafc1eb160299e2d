import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

const SLOWEST_FIRST = [
  /test.(hooks.hooks|faults.faults|relay.loops|cli.operating|real.encryption|real.appservice)\.test/,
  /test.(faults|cluster|hooks|relay|cli|console|e2e|release)\b/,
  /./,
];

/** So that no long file is left running alone at the end. Without earlier timings, Vitest goes by a file's size. */
class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const rank = ({ moduleId }: TestSpecification) => SLOWEST_FIRST.findIndex((it) => it.test(moduleId));
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // Tests spend much of their time waiting on sockets and other processes.
    maxWorkers: Math.min(availableParallelism() + 2, 6),
    sequence: { sequencer: SlowFirst },
    globalSetup: "test/support/global-setup.ts",
    projects: [
      {
        extends: true,
        test: {
          name: "main",
          include: ["{src,adapters,test}/**/*.test.ts"],
          exclude: ["test/{real,browser,package}/**", "test/release/upgrade.test.ts"],
          // Importing the libraries anew for each file would take longer than most of its tests.
          isolate: false,
        },
      },
      {
        extends: true,
        test: {
          name: "real",
          include: ["test/real/**/*.test.ts"],
          hookTimeout: 300_000,
          globalSetup: ["test/real/global-setup.ts"],
        },
      },
      {
        extends: true,
        test: {
          name: "release",
          include: ["test/release/upgrade.test.ts"],
          testTimeout: 120_000,
          hookTimeout: 300_000,
        },
      },
      {
        extends: true,
        test: { name: "browser", include: ["test/browser/**/*.test.ts"], testTimeout: 180_000, hookTimeout: 180_000 },
      },
      {
        extends: true,
        test: { name: "package", include: ["test/package/**/*.test.ts"], testTimeout: 600_000, hookTimeout: 600_000 },
      },
    ],
  },
});
