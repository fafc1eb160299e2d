import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, it, vi } from "vitest";
import { loadConfig } from "./load.ts";
import { Sources, watchConfig } from "./watch.ts";

let folder;
beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), "chatspan-watch-"));
});
afterEach(() => rmSync(folder, { recursive: true }));

const at = (name) => join(folder, name);

function watching(...names) {
  const sources = new Sources();
  for (const name of names) sources.add(at(name));
  return watchingSources(sources);
}

function watchingSources(sources) {
  let wake;
  const onChange = vi.fn();
  const clock = { now: () => 0, sleep: () => new Promise((resolve) => (wake = resolve)) };
  const stop = watchConfig(sources, onChange, clock);
  /** The number of changes reported so far, after this many more polls. */
  async function changesAfter(polls) {
    for (let count = 0; count < polls; count++) await wake();
    return onChange.mock.calls.length;
  }
  return { changesAfter, stop };
}

it("reports a burst of writes once, when it is over", async () => {
  writeFileSync(at("a.yaml"), "");
  const { changesAfter } = watching("a.yaml");
  expect(await changesAfter(3)).toBe(0);
  for (const text of ["a", "ab", "abc"]) {
    writeFileSync(at("a.yaml"), text);
    expect(await changesAfter(1)).toBe(0);
  }
  expect(await changesAfter(5)).toBe(1);
});

it("sees a change from before it began, in a file that a refused configuration lacked", async () => {
  writeFileSync(at("a.yaml"), "accounts: { a: { platform: matrix, url: a.test, access_token: t, ca_file: ca.pem } }");
  const sources = new Sources();
  await expect(loadConfig(at("a.yaml"), {}, sources)).rejects.toThrow("does not exist");
  writeFileSync(at("ca.pem"), "");
  expect(await watchingSources(sources).changesAfter(3)).toBe(1);
});

it("follows an editor that renames a new file into place, time after time", async () => {
  writeFileSync(at("a.yaml"), "0");
  const { changesAfter } = watching("a.yaml");
  for (const saves of [1, 2, 3]) {
    writeFileSync(at("a.tmp"), String(saves));
    renameSync(at("a.tmp"), at("a.yaml"));
    expect(await changesAfter(3)).toBe(saves);
  }
});

it("follows Kubernetes when it swaps the link to a folder", async () => {
  function publish(version) {
    mkdirSync(at(version));
    writeFileSync(at(`${version}/a.yaml`), version);
    symlinkSync(version, at("..data_tmp"));
    renameSync(at("..data_tmp"), at("..data"));
  }
  publish("v1");
  symlinkSync("..data/a.yaml", at("a.yaml"));
  const { changesAfter } = watching("a.yaml");
  publish("v2");
  expect(await changesAfter(3)).toBe(1);
  publish("v3");
  expect(await changesAfter(3)).toBe(2);
});

it("sees a file come and go, and nothing once it is stopped", async () => {
  const { changesAfter, stop } = watching("a.yaml", ".env");
  writeFileSync(at(".env"), "");
  expect(await changesAfter(3)).toBe(1);
  rmSync(at(".env"));
  expect(await changesAfter(3)).toBe(2);
  writeFileSync(at(".env"), "");
  expect(await changesAfter(1)).toBe(2);
  stop();
  expect(await changesAfter(3)).toBe(2);
});
