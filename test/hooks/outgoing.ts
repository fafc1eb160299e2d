import { Agent } from "undici";
import { describe, expect, test } from "vitest";
import { createJournal } from "../../adapters/webhook/outgoing.ts";
import { listFailures, settleFailures } from "../../src/operator/failures.ts";
import { answerEndlessly } from "../simulators/endless-answer.ts";
import { until } from "../support/until.ts";
import { listener, openDesk, PNG, SECRET, signed } from "./desk.ts";

const payloads = (site, path = "/") => site.requests.filter((it) => it.url === path).map((it) => JSON.parse(it.body));

describe("an outgoing hook", () => {
  test("is told each event as it happened, signed and in order, however long it was away", async () => {
    let isUp = false;
    const site = await listener((_request, response) => response.writeHead(isUp ? 204 : 503).end());
    const narrow = await listener();
    const outgoing = [
      { name: "audit", url: site.url, secret: SECRET, headers: { Authorization: "Bearer abc" } },
      { name: "files", url: `${narrow.url}/files`, events: ["file.uploaded"] },
      { name: "ships", url: `${narrow.url}/ships`, authors: ["ben"], pattern: "^Ship" },
    ];
    const desk = await openDesk({ hooks: { outgoing }, bridge: { ignore: { patterns: ["^private"] } } });
    const { trueconf, slack, matrix } = desk.stage;
    const id = await slack.post("Ship *today*");
    await slack.edit(id, "Wait");
    await slack.post("private");
    await slack.react(id, "👍");
    await slack.react(id, "👍", false);
    await slack.world.pin(slack.room, slack.person, id, true);
    await slack.world.pin(slack.room, slack.person, id, false);
    await slack.remove(id);
    await slack.post({ text: "", file: { name: "a.png", mimeType: "image/png", bytes: PNG } });
    await matrix.copy((seen) => seen.file);
    trueconf.world.renameRoom(trueconf.room, trueconf.person, "Plans");
    trueconf.world.addMember(trueconf.room, await trueconf.world.addPerson("Dee"));
    trueconf.world.removeMember(trueconf.room, trueconf.person);
    await until(
      async () => (await desk.stage.sql`select from deliveries where task like '%"joined":false%'`).length > 0,
    );
    await desk.post({ text: "Ship it" });
    await until(() => site.requests.length > 1);
    isUp = true;
    await desk.settled();

    const told = [...new Map(payloads(site).map((it) => [it.id, it])).values()];
    expect(told.map((it) => it.event)).toEqual([
      ...["message.created", "message.updated", "reaction.added", "reaction.removed", "message.pinned"],
      ...[
        "message.unpinned",
        "message.deleted",
        "message.created",
        "file.uploaded",
        "channel.updated",
        "member.joined",
        "member.left",
        "message.created",
      ],
    ]);
    const user = `team:${slack.person}`;
    const time = expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:]{8}Z$/);
    expect(told[0]).toMatchObject({
      webhookId: "audit",
      timestamp: time,
      version: "1.0",
      data: {
        message: { channelId: "general", userId: user, content: "Ship \\*today\\*", type: "text", createdAt: time },
        channel: { id: "general", name: "general" },
        user: { id: user, displayName: "Ben" },
      },
    });
    expect(new Set(told.slice(0, 7).map((it) => it.data.message.id)).size).toBe(1);
    expect(site.requests[1].body).toBe(site.requests[0].body);
    for (const { headers, body } of site.requests) {
      expect(headers).toMatchObject({ "x-webhook-signature": signed(body), authorization: "Bearer abc" });
    }
    expect(payloads(narrow, "/files")).toMatchObject([{ data: { file: { name: "a.png", size: PNG.length } } }]);
    expect(payloads(narrow, "/ships")).toMatchObject([{ event: "message.created", data: { user: { id: user } } }]);
  });

  test("tries again only after a network error or a status that may pass, and follows no redirect", async () => {
    const site = await listener(({ body }, response) => {
      const { id } = JSON.parse(body);
      if (id === "cut") response.destroy();
      else response.writeHead(Number(id), { "retry-after": "7", location: "/elsewhere" }).end();
    });
    const journal = createJournal({ url: site.url, headers: {}, timeoutMs: 20_000 }, { dispatcher: new Agent() });
    const outcome = (id) => journal.write({ id: String(id), event: "message.created" }, {}).catch((it) => it);
    expect(await outcome(204)).toBeUndefined();
    expect(await outcome("cut")).toMatchObject({ kind: "retry" });
    for (const status of [408, 429, 500, 502, 503, 504]) {
      expect(await outcome(status)).toMatchObject({ kind: "retry", retryAfterMs: 7000 });
    }
    for (const status of [307, 400, 401, 404, 410, 501])
      expect(await outcome(status)).toMatchObject({ kind: "refused" });
    expect(payloads(site, "/elsewhere")).toEqual([]);
  });

  test("waits only so long for a status, and no longer for the rest, however steadily they trickle", async () => {
    const site = await listener(({ body }, response) => {
      if (JSON.parse(body).id === "body") return answerEndlessly(response, "text/plain");
      const timer = setInterval(() => response.writeProcessing(), 10);
      response.once("close", () => clearInterval(timer));
    });
    const { signal } = new AbortController();
    const write = (id, timeoutMs) =>
      createJournal({ url: site.url, headers: {}, timeoutMs }, { dispatcher: new Agent() }).write(
        { id, event: "x" },
        { signal },
      );
    await expect(write("status", 50)).rejects.toMatchObject({ kind: "retry", outage: "likely" });
    await until(() =>
      write("body", 100).then(
        () => true,
        () => false,
      ),
    );
  });

  test("sets a refused event aside without troubling the room, and repeats its id on a retry", async () => {
    const site = await listener((_request, response) =>
      response.writeHead(site.requests.length === 1 ? 403 : 200).end(),
    );
    const desk = await openDesk({ hooks: { outgoing: [{ name: "audit", url: site.url }] } });
    const { slack, relay } = desk.stage;
    await slack.post("one");
    await slack.post("two");
    await until(() => site.requests.length === 2);
    expect(await listFailures(relay.store)).toMatchObject([
      { to: { account: "outgoing/general/audit" }, reason: `127.0.0.1:${site.port} answered with status 403` },
    ]);
    await settleFailures(relay.store, "retry", "all");
    await until(() => site.requests.length === 3);
    await desk.settled();
    expect(site.requests[2].body).toBe(site.requests[0].body);
    expect(await slack.copies()).toEqual([]);
  });

  test("reports a retry again, and goes on, when its source cannot say how the message stands", async () => {
    const site = await listener((_request, response) =>
      response.writeHead(site.requests.length === 1 ? 403 : 200).end(),
    );
    const desk = await openDesk({ hooks: { outgoing: [{ name: "audit", url: site.url }] } });
    const { slack, relay } = desk.stage;
    await slack.post("one");
    await until(async () => (await listFailures(relay.store)).length === 1);
    slack.world.intercept(({ operation }) => (operation === "history" ? { kind: "unavailable" } : undefined));
    await settleFailures(relay.store, "retry", "all");
    await until(async () => (await listFailures(relay.store))[0]?.reason.includes("how the message stands now"));
    await slack.post("two");
    await until(() => site.requests.length === 2);
    expect(site.requests[1].body).toContain("two");
  });
});
