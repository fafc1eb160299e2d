import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import manifest from "../../package.json" with { type: "json" };
import lock from "../../package-lock.json" with { type: "json" };
import { UNUSED } from "../../scripts/build-unused.js";
import { builtMain } from "../support/build.ts";

const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));
const label = ({ name, version }) => `${name}@${version}`;
const locked = Object.entries(lock.packages).map(([folder, entry]) => ({
  name: folder.split("node_modules/").at(-1),
  folder,
  ...entry,
}));

let dist;
let bill;
beforeAll(async () => {
  dist = dirname(await builtMain());
  bill = readJson(dist, "sbom.cdx.json");
});

it("declares under `dependencies` exactly the libraries that our code brings into the bundle", () => {
  const { dependsOn } = bill.dependencies.find(({ ref }) => ref === bill.metadata.component.purl);
  const imported = bill.components.filter(({ purl }) => dependsOn.includes(purl)).map(({ name }) => name);
  expect(Object.keys(manifest.dependencies).sort()).toEqual(imported.sort());
});

it("bundles nothing that `npm audit --omit=dev` would pass over", () => {
  const audited = locked.filter(({ dev }) => !dev).map(label);
  expect(bill.components.map(label).filter((it) => !audited.includes(it))).toEqual([]);
});

it("lists in its bill of materials every library that the source maps name, and none that was left out", () => {
  const sources = readdirSync(dist)
    .filter((name) => name.endsWith(".map"))
    .flatMap((name) => readJson(dist, name).sources)
    .filter((source) => !UNUSED.some((pattern) => pattern.test(source)));
  const folders = new Set(
    sources.map((source) => /node_modules\/(.*node_modules\/)?(@[^/]+\/)?[^/]+/.exec(source)?.[0]),
  );
  const mapped = locked.filter(({ folder }) => folders.has(folder)).map(label);
  expect(mapped).toContainEqual(expect.stringMatching(/^zod@/));
  expect(bill.components.map(label)).toEqual(expect.arrayContaining(mapped));
  expect(bill.components.map(({ name }) => name)).not.toContain("light-my-request");
});

it("names only a devDependency under `bundleDependencies`, which npm would otherwise pack a second time", () => {
  expect(manifest.bundleDependencies).toHaveLength(1);
  expect(manifest.devDependencies).toHaveProperty(manifest.bundleDependencies);
});
