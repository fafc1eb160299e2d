import { createHmac } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { adapterFor, failure, numbered, scene, signal, textPart } from "../matrix/rig.ts";
import { Client, httpTransport, path } from "../simulators/matrix/client.ts";
import { PASSWORD } from "../simulators/matrix/people.ts";
import { testAction } from "../support/adapter-harness.ts";
import { until } from "../support/until.ts";
import { startSynapse } from "./synapse.ts";

const SHARED_SECRET = "for this test only";

let world;
beforeAll(async () => {
  world = await startSynapse({ config: { registration_shared_secret: SHARED_SECRET } });
});
afterAll(() => world?.close());

async function administrator() {
  const [transport, route] = [httpTransport(world.url), "/_synapse/admin/v1/register"];
  const { nonce } = await new Client(transport).call("GET", route);
  const mac = createHmac("sha1", SHARED_SECRET).update([nonce, "admin", PASSWORD, "admin"].join("\0")).digest("hex");
  const form = { nonce, mac, username: "admin", password: PASSWORD, admin: true };
  const { user_id, access_token } = await new Client(transport).call("POST", route, form);
  return new Client(transport, user_id, access_token);
}

test("a transaction id outlasts the server's restart", async () => {
  const { room, send } = await scene(world, { listen: false });
  const action = testAction(room);
  const sent = await send(textPart("once"), {}, action);
  await world.restart();
  expect(await until(() => send(textPart("once"), {}, action))).toEqual(sent);
});

test("the default rate limit slows the bot, and the override in docs/matrix.md lifts it", async () => {
  const { send } = await scene(world, { listen: false });
  await world.restart({ rc_message: undefined });
  await until(() => send(textPart("back")));
  const burst = async () => {
    for (const text of numbered(30)) await send(textPart(text));
  };
  const error = await failure(burst());
  expect(error).toMatchObject({ kind: "retry", errcode: "M_LIMIT_EXCEEDED" });
  expect(error.retryAfterMs).toBeLessThanOrEqual(5000);

  const override = path`/_synapse/admin/v1/users/${world.bot.id}/override_ratelimit`;
  await (await administrator()).call("POST", override, { messages_per_second: 0, burst_count: 0 });
  await burst();
});

test("an expired session is renewed on the same device", async () => {
  await world.restart({ session_lifetime: 3000 });
  const { adapter, host } = adapterFor({ platform: "matrix", url: world.url, username: "bridge", password: PASSWORD });
  await until(() => adapter.connect(signal));
  const [before] = host.values.values();
  await until(() => failure(adapter.listRooms(signal)).then((error) => error.softLogout));
  await until(() => adapter.connect(signal));
  const [after] = host.values.values();
  expect([after.device, after.token === before.token]).toEqual([before.device, false]);
});
