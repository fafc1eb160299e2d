import { once } from "node:events";
import { connect } from "node:net";
import { expect, test } from "vitest";
import { from, listener, openDesk, SECRET, signed, TOKEN, WIDGET } from "./desk.ts";

test("a bad request is turned down with its cause, and nothing is posted", async () => {
  const widgets = [
    { name: "build", token: WIDGET },
    { name: "off", token: `${WIDGET}-off`, enabled: false },
  ];
  const webhooks = { max_size: "2MB", widget_posts_per_minute: 1, requests_per_minute: 30 };
  const desk = await openDesk({ hooks: { widgets }, settings: { webhooks } });
  await refusesWrongFields(desk);
  await refusesWrongProofs(desk);
  await refusesWidgetUpdates(desk);
  await refusesSlowAndLongBodies(desk);
  await believesNoUntrustedProxy(desk);
  expect(await desk.stage.sql`select from hook_posts`).toHaveLength(0);
});

async function refusesWrongFields(desk) {
  const site = await listener();
  const files = (count, url = site.url) => Array(count).fill({ url });
  for (const [body, status, field, path = ""] of [
    ["{", 400, "body"],
    [[], 400, "body"],
    [{ text: " " }, 400, "text"],
    [{ text: 7 }, 400, "text"],
    [{ text: "a", parse_mode: "rst" }, 400, "parse_mode"],
    [{ embeds: [{ fields: [{ value: {} }] }] }, 400, "embeds[0].fields[0].value"],
    [{ text: "a", threadId: "\0" }, 400, "threadId"],
    [{ files: files(11) }, 400, "attachments"],
    [{ files: files(1) }, 400, "files[0].url"],
    [{ images: files(1, `http://inside.test:${site.port}`) }, 400, "images[0].url"],
    [{ text: "a".repeat(1_100_000) }, 413, "text"],
    [{ text: "a".repeat(2_000_000) }, 413, "body"],
    [{ ref: "main" }, 401, "X-Hub-Signature-256", "/github"],
    [{ text: "a" }, 404, "service", "/teams"],
    [{ text: "a" }, 404, "token", "0"],
  ]) {
    expect(await desk.send(`/hook/${TOKEN}${path}`, body), field).toMatchObject({ status, body: { field } });
  }
  expect(await desk.send(`/hook/${TOKEN}/slack`, {})).toMatchObject({ status: 400, body: "no_text" });
  expect(await desk.send(`/hook/${WIDGET}/slack`, { text: "a" })).toMatchObject({ status: 404, body: "no_service" });
  expect(site.requests).toEqual([]);
}

async function refusesWrongProofs(desk) {
  for (const [service, field, proof] of [
    ["github", "X-Hub-Signature-256", signed({ another: "body" })],
    ["jira", "X-Hub-Signature", signed({ another: "body" })],
    ["telegram", "X-Telegram-Bot-Api-Secret-Token", `${SECRET}!`],
  ]) {
    const answer = await desk.send(`/hook/${TOKEN}/${service}`, {}, { headers: { [field]: proof } });
    expect(answer).toMatchObject({ status: 401, body: { field } });
  }
}

async function refusesSlowAndLongBodies(desk) {
  const answerTo = async (rest) => {
    const socket = connect(new URL(desk.url).port, "127.0.0.1");
    socket.write(`POST /hook/${TOKEN} HTTP/1.1\r\nHost: here\r\n${rest}`);
    return String(await once(socket, "data").finally(() => socket.destroy()));
  };
  expect(await answerTo("Content-Length: 2000001\r\n\r\n")).toContain(" 413 ");
  expect(await answerTo(`Transfer-Encoding: chunked\r\n\r\n200000\r\n${" ".repeat(2_000_001)}`)).toContain(" 413 ");
  desk.stage.config.webhooks.timeout = "50ms";
  await desk.reload((config) => config.webhooks.timeout === 50);
  expect(await answerTo('Content-Length: 99\r\n\r\n{"text":')).toContain(" 408 ");
}

async function refusesWidgetUpdates(desk) {
  const rows = [{ kind: "counter", label: "Tests", value: 1 }];
  const answer = async (token, padding = "") => {
    const { status, body } = await desk.send(`/widget/${token}`, { rows, padding });
    return [status, body];
  };
  expect(await answer("unknown")).toEqual([404, { error: "widget_not_found" }]);
  expect(await answer(`${WIDGET}-off`)).toEqual([403, { error: "widget_invisible" }]);
  expect(await answer(WIDGET, " ".repeat(32_768))).toEqual([413, { error: "too_large" }]);
  expect(await answer(WIDGET)).toEqual([429, { error: "rate_limited" }]);
}

async function believesNoUntrustedProxy(desk) {
  desk.clock.ahead += 60_000;
  const guess = async (client) => (await desk.send("/hook/guess", "", from(`192.0.2.${client}`))).status;
  for (let client = 1; client <= 30; client++) expect(await guess(client)).toBe(404);
  expect(await guess(31)).toBe(429);
}
