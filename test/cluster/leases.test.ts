import { expect, onTestFinished, test, vi } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { takeHistory } from "../../src/relay/inbound/history.ts";
import { inject, setStage, startStage } from "../relay/stage.ts";
import { until } from "../support/until.ts";
import { layCable } from "./cable.ts";

const PATIENT = { cluster: { lease: "1h" } };

test("an owner whose lease has run out sends nothing until it is renewed", async () => {
  const stage = await setStage({ settings: { cluster: { lease: "2s" } } });
  const cable = await layCable(stage.config.database);
  stage.config.database = cable.url;
  await stage.start();
  // The first start goes on linking for a moment, and a queue that has to be read again would wait for the cable.
  await stage.restart();
  const { relay, slack, matrix } = stage;
  const tries = inject(matrix, { operation: "send" }, { kind: "rate-limit", retryAfterMs: 1 }, Infinity);
  await slack.post("waiting");
  await until(() => tries.length);

  cable.set("silent");
  stage.clock.ahead = 60_000;
  const asked = vi.spyOn(relay, "holdsLease");
  await until(() => asked.mock.results.filter(({ value }) => !value).length >= 2);
  const later = inject(matrix, { operation: "send" }, undefined);
  asked.mockClear();
  await until(() => asked.mock.calls.length >= 3);
  expect(later).toEqual([]);

  cable.set("whole");
  await matrix.copy("waiting");
});

test("an owner whose lease runs out while it reads a copy back does not write its old text", async () => {
  const stage = await startStage({ settings: PATIENT });
  const { relay, slack, trueconf } = stage;
  const id = await slack.post("old");
  await trueconf.copy("old");
  const asked = vi.spyOn(relay, "holdsLease");
  const edits = [];
  trueconf.world.intercept(({ method, operation }) => {
    if (method === "getMessageById") asked.mockClear().mockReturnValue(false);
    if (operation === "edit") edits.push(method);
  });
  await slack.react(id, "🎉");
  await until(() => edits.length > 0 || asked.mock.results.filter(({ value }) => !value).length >= 4);
  expect(edits).toEqual([]);

  asked.mockRestore();
  await trueconf.copy("🎉 1");
});

test("instances that start together divide the groups evenly, and again when one leaves", async () => {
  const stage = await setStage({ settings: PATIENT });
  Object.assign(stage.config, { bridges: {} }).accounts.other = stage.slack.world.addAccount();
  await stage.start();
  const { config } = await loadConfig(stage.path, {});
  const stop = new AbortController();
  const others = [1, 2].map(() => stage.instanceOf(config));
  const running = others.map((instance) => instance.run(stop.signal).finally(() => instance.close()));
  onTestFinished(async () => {
    stop.abort();
    await Promise.all(running);
  });
  const shares = (instances) => instances.map((it) => it.relay?.accounts().length).sort();

  await expect.poll(() => shares([stage.instance, ...others]), { timeout: 20_000 }).toEqual([1, 1, 2]);
  await stage.stop();
  await expect.poll(() => shares(others), { timeout: 20_000 }).toEqual([2, 2]);
});

test("an instance that has handed an account over takes in nothing more for it", async () => {
  const stage = await startStage({ settings: PATIENT });
  const { relay, slack } = stage;
  // As a history pass holds it between two batches.
  const intake = relay.intake.of(relay.topology.linked("team", slack.room).id);
  const body = [{ type: "paragraph", content: [{ type: "text", text: "late" }] }];
  const post = { kind: "post", room: slack.room, id: "1.1", at: Date.now(), author: { id: "U1", name: "Dee" }, body };
  await relay.apply(relay.setup, []);

  // The next owner would never hear of its deliveries, and would take the post for one that it already has.
  await expect(takeHistory(intake, [post], Date.now())).rejects.toThrow("no longer");
  expect(await stage.queued()).toBe(0);
  expect(relay.holdsLease()).toBe(true);
});
