import { expect, test } from "vitest";
import { PASSWORD } from "../simulators/matrix/people.ts";
import { adapterFor, failure, signal } from "./rig.ts";

export function accountContract(world): void {
  const connect = (username, password, values) =>
    adapterFor({ platform: "matrix", url: world.url, username, password }, { values }).adapter.connect(signal);
  const sessionIn = (values) => [...values.values()][0];
  const changePassword = (user, new_password, logout_devices) =>
    user.call("POST", "/account/password", {
      new_password,
      logout_devices,
      auth: { type: "m.login.password", identifier: { type: "m.id.user", user: user.id }, password: PASSWORD },
    });

  test("connects with a token, stores nothing, and finds nothing wrong", async () => {
    const { adapter, host } = adapterFor(world.account);
    expect(await adapter.connect(signal)).toMatchObject({ realm: "matrix", user: world.bot.id });
    expect(await adapter.diagnose(signal)).toEqual([]);
    expect(host.values.size).toBe(0);
  });

  test("says what to do about a wrong token, and does not quote it", async () => {
    const error = await failure(adapterFor({ ...world.account, access_token: "syt_wrong" }).adapter.connect(signal));
    expect(error).toMatchObject({ kind: "account", cure: expect.stringContaining("access_token") });
    expect(error.reason).not.toContain("syt_wrong");
  });

  test("logs in once, and uses that token from then on", async () => {
    const user = await world.addUser("once");
    const values = new Map();
    expect((await connect("once", PASSWORD, values)).user).toBe(user.id);
    const first = sessionIn(values);
    await connect("once", PASSWORD, values);
    expect(sessionIn(values)).toEqual(first);
    expect(JSON.stringify([...values])).not.toContain(PASSWORD);
  });

  test("logs in as a new device after the old one was signed out", async () => {
    const user = await world.addUser("signed-out");
    const values = new Map();
    await connect(user.id, PASSWORD, values);
    const { device } = sessionIn(values);
    await user.call("POST", "/logout/all", {});
    await connect(user.id, PASSWORD, values);
    expect(sessionIn(values).device).not.toBe(device);
  });

  test("reports a password that was changed on the server, until the new one is given", async () => {
    const user = await world.addUser("changed");
    const values = new Map();
    await connect("changed", PASSWORD, values);
    await changePassword(user, "new", true);
    expect(await failure(connect("changed", PASSWORD, values))).toMatchObject({
      kind: "account",
      reason: expect.stringContaining("refused the username or the password"),
    });
    expect((await connect("changed", "new", values)).user).toBe(user.id);
  });

  test("does not let a stored token hide a wrong password, and keeps its device across a new one", async () => {
    const user = await world.addUser("mistyped");
    const values = new Map();
    await connect("mistyped", PASSWORD, values);
    const { device } = sessionIn(values);
    expect(await failure(connect("mistyped", "typo", values))).toMatchObject({ kind: "account" });
    await changePassword(user, "new", false);
    await connect("mistyped", "new", values);
    expect(sessionIn(values).device).toBe(device);
  });

  test("points at the url when no homeserver answers there", async () => {
    const { adapter } = adapterFor({ ...world.account, url: `${world.url}/element` });
    expect(await failure(adapter.connect(signal))).toMatchObject({
      // A web page in place of the homeserver's own error cannot be told from an outage.
      kind: expect.stringMatching(/^(account|retry)$/),
      cure: expect.stringContaining("url"),
    });
  });
}
