import { expect, onTestFinished } from "vitest";
import type { World } from "../simulators/world.ts";
import { QUICK, startDaemon, writeConfig } from "../support/daemon.ts";
import { openSide, type Side } from "../support/side.ts";

/** The main job, through the built program and its embedded database: every direction and operation, and a restart. */
export async function threeWayConversation(trueconf: World, slack: World, matrix: World) {
  const sides = [
    await openSide(trueconf, "office", "Ana"),
    await openSide(slack, "team", "Ben"),
    await openSide(matrix, "community", "Chloé"),
  ];
  const others = (side: Side) => sides.filter((it) => it !== side);
  for (const side of sides) await side.post("from before the link");
  const path = writeConfig({
    ...QUICK,
    accounts: { office: trueconf.account, team: slack.account, community: matrix.account },
    bridges: { general: { rooms: sides.map((side) => side.link) } },
  });
  const first = await startDaemon(path);
  let daemon = first;
  onTestFinished(async () => void (await daemon.stop()));
  await daemon.ready();

  const posts = new Map<Side, { kept: string; doomed: string }>();
  for (const side of sides) {
    posts.set(side, {
      kept: await side.post(`draft by ${side.name}`),
      doomed: await side.post(`slip by ${side.name}`),
    });
    for (const other of others(side)) await other.copy(`slip by ${side.name}`);
  }

  expect(await daemon.stop()).toBe(0);
  await sides[0].post("while it was down");
  daemon = await startDaemon(path);
  await daemon.ready();
  for (const other of others(sides[0])) await other.copy("while it was down");

  for (const [side, { kept, doomed }] of posts) {
    const before = await Promise.all(others(side).map((other) => other.copy(`draft by ${side.name}`)));
    const slips = await Promise.all(others(side).map((other) => other.copy(`slip by ${side.name}`)));
    await side.edit(kept, `final by ${side.name}`);
    await side.remove(doomed);
    for (const [index, other] of others(side).entries()) {
      expect((await other.copy(`final by ${side.name}`)).id).toBe(before[index].id);
      await other.gone(slips[index].id);
    }
  }

  for (const [home, { kept }] of posts) {
    for (const replier of others(home)) {
      const text = `${replier.name} answers ${home.name}`;
      await replier.post({ text, replyTo: (await replier.copy(`final by ${home.name}`)).id });
      for (const reader of others(replier)) {
        const parent = reader === home ? kept : (await reader.copy(`final by ${home.name}`)).id;
        const reply = await reader.copy(text);
        // TrueConf shows a thread as a chain, so there a second reply may follow the first.
        const chain = reader.world.platform === "trueconf" ? (await reader.message(reply.replyTo))?.replyTo : undefined;
        expect([reply.replyTo, reply.thread, chain], `${text} on ${reader.link.account}`).toContain(parent);
      }
    }
  }

  expect(await daemon.stop()).toBe(0);
  for (const reader of sides) {
    const from = (side: Side, text: string) => (side === reader ? [] : [`${side.name}: ${text}`]);
    expect(await reader.transcript()).toEqual([
      ...sides.flatMap((side) => from(side, `final by ${side.name}`)),
      ...from(sides[0], "while it was down"),
      ...sides.flatMap((home) => others(home).flatMap((side) => from(side, `${side.name} answers ${home.name}`))),
    ]);
  }
  const log = [...first.lines, ...daemon.lines].join("\n");
  const secrets = [trueconf, slack, matrix]
    .flatMap((world) => Object.entries(world.account))
    .filter(([key]) => /token|password|secret/.test(key));
  expect(secrets.length).toBeGreaterThanOrEqual(4);
  for (const [key, value] of secrets) expect(log, key).not.toContain(value);
  expect(log).not.toMatch(/draft by|final by|answers/);
  expect([...first.logs, ...daemon.logs].filter((entry) => entry.level === "error")).toEqual([]);
}
