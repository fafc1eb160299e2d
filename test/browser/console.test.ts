import { readFile, writeFile } from "node:fs/promises";
import { afterAll, afterEach, beforeAll, describe, expect, test } from "vitest";
import { freePort } from "../../src/store/embedded/endpoint.ts";
import { CLIENT, startProvider } from "../console/provider.ts";
import { openSite, refuse, TOKEN } from "../console/site.ts";
import { writeConfig } from "../support/daemon.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import { launchChromium } from "./chromium.ts";

const MARKUP = "<img src=x onerror=alert(1)>";
const VIEWS = ["Overview", "Queue", "Undelivered", "Trace", "Traffic", "Usage", "Search", "Audit"];

let browser, site;
/** Uncaught errors, breaches of the content security policy, and requests that leave loopback. */
const faults = [];

beforeAll(async () => {
  [browser, site] = await Promise.all([launchChromium(), openSite()]);
});
afterEach(() => expect(faults.splice(0)).toEqual([]));
afterAll(() => Promise.all([browser.close(), site.close()]));

async function open(url, options = {}) {
  const page = await (await browser.newContext(options)).newPage();
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on(
    "console",
    (message) => /Content Security Policy|Trusted/.test(message.text()) && faults.push(message.text()),
  );
  page.on("request", (it) => /^http:\/\/(127\.0\.0\.1|localhost):/.test(it.url()) || faults.push(it.url()));
  await page.goto(url);
  return page;
}

const tab = (page, name) => page.getByRole("navigation").getByRole("link", { name });
const sees = (page, text) => page.getByText(text).first().waitFor();

/** Presses Tab until the focus is there, and then Enter. */
async function useByKeyboard(page, target, key = "Enter") {
  await target.waitFor();
  for (let presses = 0; !(await target.evaluate((it) => it === document.activeElement)); presses++) {
    expect(presses).toBeLessThan(60);
    await page.keyboard.press("Tab");
  }
  await page.keyboard.press(key);
}

describe("with the admin token", () => {
  let daemon, page;

  beforeAll(async () => {
    const { general } = site.config.bridges;
    const hooks = { widgets: [{ name: "build", token: "the-token-of-the-widget" }] };
    daemon = await site.start({ bridges: { [MARKUP]: { ...general, archive: { retention: "1d" }, hooks } } });
    page = await open(daemon.url);
  });
  afterAll(() => daemon.stop());

  test("a wrong token is told, the right one signs in, and each view says that it is empty", async () => {
    await page.getByLabel("Admin token").and(page.locator(":focus")).waitFor();
    for (const [token, answer] of [
      ["wrong", "That is not the admin token."],
      [TOKEN, "Everything is flowing"],
    ]) {
      await page.keyboard.type(token);
      await page.keyboard.press("Enter");
      await sees(page, answer);
    }
    expect(await page.evaluate(() => document.cookie)).toBe("");
    const empty = {
      Queue: "Nothing is waiting",
      Undelivered: "Nothing has been set aside",
      Trace: "Paste a message's",
      Traffic: "No traffic in",
    };
    for (const [view, words] of Object.entries(empty)) {
      await useByKeyboard(page, tab(page, view));
      await sees(page, words);
    }
  });

  test("the overview follows an outage and a widget by itself", async () => {
    await tab(page, "Overview").click();
    await site.trueconf.world.setDown(true);
    await site.slack.post("sent during the outage");
    await sees(page, "1 queued for");
    await page.getByRole("list", { name: "Faults" }).getByText("office").first().waitFor();
    await site.trueconf.world.setDown(false);
    await sees(page, "Everything is flowing");
    const rows = [{ kind: "status", label: "main", state: "ok", text: MARKUP }];
    await daemon.request("widget/the-token-of-the-widget", { body: { rows } });
    await page.getByRole("region", { name: "Widgets" }).locator(".state").getByText(MARKUP).waitFor();
  });

  test("an undelivered message is read, traced and retried by keyboard, and another is dropped", async () => {
    const { slack, matrix } = site;
    const relent = refuse(slack, "awkward");
    const author = await matrix.world.addPerson(MARKUP);
    for (const text of [`awkward ${MARKUP}`, "awkward too"]) await matrix.post(text, author);
    await useByKeyboard(page, tab(page, "Undelivered 2"));
    await useByKeyboard(page, page.getByLabel("Show text"), "Space");
    await sees(page, `awkward ${MARKUP}`);
    await useByKeyboard(page, page.getByRole("main").getByRole("link", { name: "Trace" }).first());
    await sees(page, "text delivered after");
    await useByKeyboard(page, page.getByRole("link", { name: "set aside" }));
    relent();
    await useByKeyboard(page, page.getByRole("button", { name: "Retry", exact: true }).first());
    await slack.copy("onerror");
    await until(async () => (await page.getByRole("button", { name: "Drop", exact: true }).count()) === 1);
    page.once("dialog", (dialog) => dialog.accept());
    await useByKeyboard(page, page.getByRole("button", { name: "Drop", exact: true }));
    await sees(page, "Nothing has been set aside");
    expect((await daemon.api("audit")).entries.slice(0, 2).map((it) => it.action)).toEqual(["drop", "retry"]);
  });

  test("search marks what it finds, and names and messages stay text", async () => {
    await tab(page, "Search").click();
    await page.getByLabel("Words").fill("awkwardness");
    await page.getByLabel("Author").fill("img");
    await page.getByLabel("To", { exact: true }).fill(await page.evaluate(() => new Date().toLocaleDateString("sv")));
    await page.getByLabel("Words").press("Enter");
    await sees(page, "awkward too");
    expect(await page.locator("blockquote").allTextContents()).toEqual(["awkward too", `awkward ${MARKUP}`]);
    expect(await page.locator("mark").allTextContents()).toEqual(["awkward", "awkward"]);
    expect(await page.locator("main img").count()).toBe(0);
  });

  test("a chart is read by keyboard, a filter narrows it, and it is exported", async () => {
    await tab(page, "Traffic").click();
    const chart = page.getByRole("slider", { name: "Messages by hour" });
    await useByKeyboard(page, chart, "Home");
    await until(async () => (await chart.getAttribute("aria-valuetext")).endsWith(": 0"));
    expect(await chart.getAttribute("aria-valuenow")).toBe("0");
    await page.getByRole("combobox", { name: "Platform" }).selectOption("Matrix");
    await until(async () => (await page.getByRole("figure").first().locator("strong").textContent()) === "2");
    const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Export CSV").click()]);
    const lines = (await readFile(await download.path(), "utf8")).trim().split("\r\n");
    expect(lines.slice(1).reduce((sum, line) => sum + Number(line.split(",")[1]), 0)).toBe(2);
  });

  test("no view is wider than a phone, and a link's token leaves the address", async () => {
    const phone = await open(`${daemon.url}/#/search?q=awkward&token=${TOKEN}`, {
      viewport: { width: 360, height: 700 },
    });
    await sees(phone, "awkward too");
    expect(phone.url()).toBe(`${daemon.url}/#/search?q=awkward`);
    for (const view of VIEWS) {
      await tab(phone, view).click();
      await until(async () => (await phone.title()).startsWith(view));
      await phone.locator("main .card").first().waitFor();
      expect(await phone.evaluate(() => document.documentElement.scrollWidth), view).toBeLessThanOrEqual(360);
    }
    await site.sql`delete from sessions`;
    await tab(phone, "Usage").click();
    await phone.getByLabel("Admin token").waitFor();
  });
});

describe("when the operator has to act", () => {
  let daemon, page, config, sales;
  const faultList = () => page.getByRole("list", { name: "Faults" });

  beforeAll(async () => {
    sales = await openSide(site.slack.world, "team", "Sal", "sales");
    const delivery = { ...site.config.delivery, alert_after: "200ms", step_aside_after: "200ms" };
    const rooms = [site.trueconf.link, { account: "team", room: "#slaes" }];
    config = { ...site.config, delivery, bridges: { sales: { rooms } } };
    daemon = await site.start(config);
    page = await open(`${daemon.url}/#/?token=${TOKEN}`, { viewport: { width: 360, height: 700 } });
  });
  afterAll(() => daemon.stop());
  const fitsPhone = async () => expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);

  test("a fault leads to its queue, which is read, skipped, and retried into the corrected room", async () => {
    for (const text of [`first ${MARKUP}`, "second", "third"]) await site.trueconf.post(text);
    await sees(page, "3 queued for");
    await useByKeyboard(page, faultList().getByRole("link", { name: "See what waits" }));
    await sees(page, "The room is held");
    await useByKeyboard(page, page.getByLabel("Show text"), "Space");
    await sees(page, `first ${MARKUP}`);
    await fitsPhone();
    await useByKeyboard(page, page.getByRole("button", { name: "Skip", exact: true }).first());
    await sees(page, "1 delivery moved to Undelivered");
    page.once("dialog", (dialog) => dialog.accept());
    await useByKeyboard(page, page.getByRole("button", { name: "Skip all for this room" }));
    await sees(page, "Nothing is waiting");

    config.bridges.sales.rooms[1].room = "#sales";
    writeConfig(config, daemon.path);
    await tab(page, "Undelivered 3").click();
    await page.getByLabel("Retry into").selectOption("team:#sales");
    await fitsPhone();
    await page.getByRole("button", { name: "Retry there" }).first().click();
    await sees(page, "1 delivery queued again, for team:#sales");
    page.once("dialog", (dialog) => dialog.accept());
    await page.getByRole("button", { name: "Retry all there" }).click();
    await sales.copy("third");
    expect(await sales.transcript()).toEqual([`Ana: first ${MARKUP}`, "Ana: second", "Ana: third"]);
    const actions = (await daemon.api("audit")).entries.map((it) => it.action).filter((it) => it !== "read");
    expect(actions.slice(0, 4)).toEqual(["retry", "retry", "skip", "skip"]);
  });

  test("a message that steps aside and a room that is behind are shown, each until it is over", async () => {
    await tab(page, "Overview").click();
    let fault = { kind: "error", code: "internal_error" };
    sales.world.intercept(({ operation, text }) => (operation === "send" && text?.includes("odd") ? fault : undefined));
    for (const text of ["odd", "plain"]) await site.trueconf.post(text);
    await faultList().getByText("1 delivery has stepped aside").waitFor();
    fault = undefined;
    await sees(page, "Everything is flowing");
    fault = { kind: "rate-limit", retryAfterMs: 100 };
    await site.trueconf.post("odd again");
    await faultList()
      .getByRole("listitem")
      .filter({ hasText: /#sales on team is behind.*limit/ })
      .waitFor();
    fault = undefined;
    await sees(page, "Everything is flowing");
  });

  test("a refused reload is shown until the file is mended", async () => {
    await tab(page, "Overview").click();
    await writeFile(daemon.path, "\nbrigdes: {}\n", { flag: "a" });
    await faultList().getByText("Configuration not reloaded").waitFor();
    await faultList().getByText("Did you mean bridges?").waitFor();
    await fitsPhone();
    writeConfig(config, daemon.path);
    await sees(page, "Everything is flowing");
  });
});

test("the trace says why a message did not cross, and what one that stepped aside runs into", async () => {
  const { trueconf, slack, matrix } = site;
  const annex = await openSide(trueconf.world, "office", "Eve", MARKUP);
  const bridges = {
    ...site.config.bridges,
    annex: { rooms: [matrix.link, { ...annex.link, mode: "target" }], ignore: { patterns: ["internal"] } },
  };
  const daemon = await site.start({ bridges, delivery: { ...site.config.delivery, step_aside_after: "20ms" } });
  slack.world.intercept(({ text }) =>
    text?.includes("internal") ? { kind: "error", code: "fatal_error" } : undefined,
  );
  const id = await matrix.post("internal news");
  await matrix.post("later talk");
  await matrix.world.pin(matrix.room, matrix.person, id, true);
  const unheard = await annex.post("nobody hears this");
  const trace = (q) => open(`${daemon.url}/#/trace?${new URLSearchParams({ q, token: TOKEN })}`);
  const row = (page, text) => page.getByRole("listitem").filter({ hasText: text });

  const page = await trace(id);
  await row(page, MARKUP).getByText("post not sent here: filtered").waitFor();
  await row(page, "stepped aside").getByText("fatal_error").waitFor();
  const other = await trace(unheard);
  await row(other, "never recorded").getByText("The bridge only writes to this room.").waitFor();
  slack.world.intercept(undefined);
  await slack.copy("internal news");
  await daemon.stop();
});

describe("with OpenID Connect", () => {
  let provider, daemon;

  beforeAll(async () => {
    const listen = `127.0.0.1:${await freePort()}`;
    provider = await startProvider(`http://${listen}`, { ana: ["ops"], ben: ["staff"], eve: ["guests"] });
    const oidc = {
      ...CLIENT,
      issuer: provider.issuer,
      console_url: `http://${listen}`,
      admin_groups: ["ops"],
      viewer_groups: ["staff"],
    };
    const { rooms } = site.config.bridges.general;
    const bridges = Object.fromEntries(Array.from({ length: 500 }, (_, index) => [`project-${index}`, { rooms }]));
    daemon = await site.start({ http: { listen, admin_token: TOKEN, oidc }, bridges });
  });
  afterAll(() => provider.close());

  async function signIn(login) {
    const page = await open(daemon.url);
    await page.getByRole("link", { name: "Sign in with" }).click();
    await page.getByLabel("Login").fill(login);
    await page.keyboard.press("Enter");
    return page;
  }

  test("a provider that is down is told, and the token is no way round it", async () => {
    provider.down = true;
    const page = await open(`${daemon.url}/auth/start`);
    await sees(page, "The identity provider cannot be reached");
    provider.down = false;
    const headers = { "x-chatspan": "console" };
    expect((await daemon.request("auth/session", { body: { token: TOKEN }, headers })).status).toBe(403);
  });

  test("groups make an admin, a viewer and a stranger", async () => {
    for (const [login, views] of [
      ["ana", VIEWS],
      ["ben", VIEWS.slice(0, 6)],
    ]) {
      const page = await signIn(login);
      await sees(page, `${login}@example.org`);
      expect(await page.getByRole("navigation").getByRole("link").allInnerTexts()).toEqual(views);
      await page.getByRole("button", { name: "Sign out" }).click();
      await sees(page, "Sign in with");
    }
    await sees(await signIn("eve"), "You are in none of the groups");
    expect((await daemon.api("audit")).entries[0]).toMatchObject({ actor: "eve@example.org", action: "refused" });
  });

  test("a return with another state than the browser's own signs nobody in", async () => {
    const page = await open(`${daemon.url}/auth/start`);
    await page.getByLabel("Login").fill("ana");
    const [attempt] = (await page.context().cookies()).filter(({ name }) => name === "chatspan_attempt");
    await page.context().addCookies([{ ...attempt, value: attempt.value.split(".").with(1, "other").join(".") }]);
    await page.keyboard.press("Enter");
    await sees(page, "The sign-in was not completed");
  });

  test("500 bridges can be filtered, and all be shown", async () => {
    const page = await signIn("ben");
    const rows = page.locator(".bridge");
    await page.getByLabel("Filter bridges").fill("project-49");
    await until(async () => (await rows.count()) === 11);
    await page.getByLabel("Filter bridges").fill("");
    await page.getByRole("button", { name: "Show all 500" }).click();
    await until(async () => (await rows.count()) === 500);
  });
});
