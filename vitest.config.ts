import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

/** Files that run the daemon start first, so that none of them is left running alone at the end. */
class SlowFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const isSlow = ({ moduleId }: TestSpecification) =>
      /test.(faults|cluster|hooks|relay|cli|console|e2e)\b/.test(moduleId);
    return (await super.sort(files)).sort((a, b) => Number(isSlow(b)) - Number(isSlow(a)));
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
