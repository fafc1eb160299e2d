import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { launchDemo } from "../demo/launch.ts";
import { until } from "../support/until.ts";
import { launchChromium } from "./chromium.ts";

const TITLES = ["TrueConf", "Slack", "Matrix"];
const PATIENCE_MS = 60_000;
const PICTURE = readFileSync(new URL("../demo/banner.png", import.meta.url));

const call = (url, path, headers = { origin: url }, body = {}) =>
  fetch(url + path, {
    method: "POST",
    headers: { "content-type": "application/json", ...headers },
    body: JSON.stringify(body),
  });

describe("the page", () => {
  let browser, demo, url, page;
  const faults = [];

  const pane = (title) => page.getByRole("region", { name: `${title} (simulated)` });
  const others = (title) => TITLES.filter((it) => it !== title);
  const box = (title) => pane(title).getByRole("textbox");
  const messages = (title, words) =>
    pane(title)
      .getByRole("article")
      .filter({ has: page.locator(".body", { hasText: words }) });
  const message = (title, words) => messages(title, words).first();
  const status = (words) => page.getByRole("status").filter({ hasText: words }).waitFor();
  const isDrawn = (picture) => until(() => picture.evaluate((it) => it.naturalWidth === 480), "the picture");

  async function say(title, markdown) {
    await box(title).fill(markdown);
    await box(title).press("Enter");
  }

  async function choose(title, words, action) {
    await message(title, words).focus();
    await message(title, words).getByRole("button", { name: action, exact: true }).click();
  }

  beforeAll(async () => {
    browser = await launchChromium();
    demo = launchDemo();
    url = await demo.url();
    page = await browser.newPage({ viewport: { width: 1280, height: 900 } });
    page.setDefaultTimeout(PATIENCE_MS);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("dialog", (dialog) => dialog.dismiss(faults.push("a script ran")));
    page.on("console", (entry) => /Content.Security.Policy/.test(entry.text()) && faults.push(entry.text()));
    page.on("request", (sent) => sent.url().startsWith(url) || faults.push(`asked for ${sent.url()}`));
    await page.goto(url);
  });
  afterEach(() => expect(faults.splice(0)).toEqual([]));
  afterAll(() => Promise.all([browser?.close(), demo?.stop()]));

  test("opens on a conversation, as each platform would show it", async () => {
    const shown = (title, words, part) => message(title, words).locator(part).allTextContents();
    for (const title of TITLES) await isDrawn(pane(title).getByRole("img", { name: "banner.png" }));
    expect(await pane("Slack").getByRole("heading").textContent()).toBe("Slack Simulated");

    expect(await shown("Slack", "Morning", "b")).toEqual(["Ana", "version 2.4"]);
    expect(await shown("Matrix", "Morning", ":is(b, strong)")).toEqual(["chatspan", "Ana: ", "version 2.4"]);
    expect(await shown("Matrix", "Nearly", "li")).toEqual(["run npm test once more", "fix the login page done"]);
    expect(await message("TrueConf", "Nearly").innerText()).toMatch(/chatspan.*Ben: Nearly.*• run.*👍 2\s+🎉 1/s);

    for (const title of ["Slack", "Matrix"]) expect(await pane(title).locator(".threaded").count()).toBe(2);
    expect(await shown("TrueConf", "Ship it", ".quote")).toEqual(["chatspan Chloé: All green. Your call, Ana"]);
  });

  test.each(TITLES)("a formatted post, its edit and its deletion cross from %s", async (title) => {
    await say(title, `**draft** from ${title}`);
    for (const other of others(title))
      await message(other, `draft from ${title}`)
        .getByText(/^draft$/)
        .waitFor();

    await choose(title, `draft from ${title}`, "Edit");
    expect(await box(title).inputValue()).toBe(`**draft** from ${title}`);
    await say(title, `_final_ from ${title}`);
    for (const other of others(title)) {
      expect(await message(other, `final from ${title}`).locator("i, em").textContent()).toBe("final");
      expect(await messages(other, "draft from").count()).toBe(0);
    }

    await choose(title, `final from ${title}`, "Delete");
    for (const it of TITLES) await message(it, "final from").waitFor({ state: "detached" });
  });

  test("replies and threads keep their parent", async () => {
    await say("TrueConf", "Lunch?");
    await choose("Matrix", "Lunch?", "Reply");
    await say("Matrix", "Pizza");
    expect(await message("TrueConf", "Pizza").locator(".quote").textContent()).toBe("Ana Lunch?");

    await choose("Slack", "Lunch?", "Reply in thread");
    await say("Slack", "Soup");
    expect(await message("Matrix", "Soup").getAttribute("class")).toContain("threaded");

    await choose("Slack", "Lunch?", "Reply, also to the channel");
    await say("Slack", "At noon");
    await message("Matrix", "At noon").waitFor();
    await until(async () => (await messages("Slack", "At noon").count()) === 2, "the reply in thread and channel");
  });

  test("reactions and pins cross, and TrueConf gets a tally", async () => {
    await say("Slack", "Vote here");
    await choose("Matrix", "Vote here", "React with ❤️");
    await choose("Matrix", "Vote here", "Pin");
    await message("Slack", "Vote here").getByText("pinned").waitFor();
    await message("Slack", "Vote here").getByRole("button", { name: "❤️ 1" }).click();
    await message("TrueConf", /Vote here.*❤️? 2/).waitFor();
    await message("Matrix", "Vote here").getByRole("button", { name: "❤️ 2" }).click();
    await message("TrueConf", /Vote here.*❤️? 1/).waitFor();
    expect(await message("TrueConf", "Vote here").locator("[data-action=react]").count()).toBe(0);
  });

  test("a mention reaches the person on their own platform", async () => {
    await box("TrueConf").fill("Over to");
    await pane("TrueConf").getByRole("button", { name: "@Ben" }).click();
    await box("TrueConf").press("Enter");
    expect(await message("Slack", "Over to @Ben").getAttribute("class")).toContain("notifies");
    expect(await message("Matrix", "Over to Ben").getAttribute("class")).not.toContain("notifies");
  });

  test.each(TITLES)("a picture from %s shows inline, and a page is only a download", async (title) => {
    const attach = async (name, mimeType, buffer) => {
      await pane(title).locator("[type=file]").setInputFiles({ name, mimeType, buffer });
      await say(title, `caption of ${name}`);
    };
    await attach(`${title}.png`, "image/png", PICTURE);
    await attach(`схема ${title}.html`, "text/html", Buffer.from("<script>alert(1)</script>"));
    for (const it of TITLES) {
      await isDrawn(pane(it).getByRole("img", { name: `${title}.png` }));
      await message(it, `caption of ${title}.png`).waitFor();
      const link = pane(it).getByRole("link", { name: `схема ${title}.html` });
      const response = await fetch(url + (await link.getAttribute("href")));
      expect(response.headers.get("content-type")).toBe("application/octet-stream");
      expect(await response.text()).toBe("<script>alert(1)</script>");
    }
  });

  test.each(TITLES)("what is typed on %s stays text", async (title) => {
    const typed = `${title}"><img src=x onerror=alert(1)> <script>alert(1)</script> <!channel> R&D`;
    await say(title, `${typed} [here](javascript:alert(1))`);
    for (const it of TITLES) {
      await message(it, typed).waitFor();
      expect(await message(it, typed).locator("img, script, mark, a[href]").count()).toBe(0);
    }
  });

  test.each(TITLES)("what is said while %s is offline catches up, both ways", async (title) => {
    const [other] = others(title);
    await pane(title).getByRole("switch").check();
    await status("/readyz 503");
    for (const number of [1, 2]) await say(other, `for ${title} ${number}`);
    await say(title, `stranded on ${title}`);
    await pane(title).getByText("not bridged · 2 waiting").waitFor();
    await status("queue depth 2");
    expect(await messages(title, `for ${title}`).count()).toBe(0);

    await pane(title).getByRole("switch").uncheck();
    await message(other, `stranded on ${title}`).waitFor();
    await message(title, `for ${title} 2`).waitFor();
    await status(/queue depth 0.*readyz 200/);
    const arrived = await messages(title, `for ${title}`).locator(".body").allTextContents();
    expect(arrived.map((text) => text.at(-1))).toEqual(["1", "2"]);
  });

  test("what is said while the daemon is dead arrives once, and its metrics stay linked", async () => {
    await page.getByRole("button", { name: "Kill the daemon" }).click();
    await status("Ended by SIGKILL");
    for (const title of TITLES) await say(title, `meanwhile on ${title}`);
    for (const title of TITLES) await message(title, `meanwhile on ${title}`).waitFor();
    expect(await page.locator(".body", { hasText: "meanwhile" }).count()).toBe(3);

    await page.getByRole("button", { name: "Start the daemon" }).click();
    for (const title of TITLES)
      for (const other of others(title)) await message(other, `meanwhile on ${title}`).waitFor();
    await status(/queue depth 0.*readyz 200/);
    expect(await page.locator(".body", { hasText: "meanwhile" }).count()).toBe(9);
    const metrics = await fetch(await page.getByRole("link", { name: "Metrics" }).getAttribute("href"));
    expect(await metrics.text()).toContain('chatspan_queue_depth{account="slack"} 0');
  });

  test("links to the console, signed in and with an archive", async () => {
    const opening = page.waitForEvent("popup");
    await page.getByRole("link", { name: "Console" }).click();
    const opened = await opening;
    onTestFinished(() => opened.close());
    await opened.getByRole("link", { name: "Search" }).click();
    await opened.getByLabel("Words").fill("versions");
    await opened.keyboard.press("Enter");
    await opened.locator("mark").first().waitFor();
  });

  test("works by keyboard, on a phone's width", async () => {
    await page.setViewportSize({ width: 340, height: 700 });
    onTestFinished(() => page.setViewportSize({ width: 1280, height: 900 }));
    await say("TrueConf", "wide".repeat(40));
    await message("TrueConf", "widewide").waitFor();
    for (const key of ["ArrowUp", "Tab", "Enter"]) await page.keyboard.press(key);
    await page.keyboard.type("no mouse\n");
    expect(await message("Matrix", "no mouse").locator(".quote").textContent()).toContain("widewide");
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(340);
  });

  test("says why a message cannot be sent, and keeps its text", async () => {
    const long = "long ".repeat(5000);
    await say("Slack", long);
    await pane("Slack").getByRole("alert").getByText("20,000 characters").waitFor();
    expect(await box("Slack").inputValue()).toBe(long);
    await say("Slack", " ");
    await pane("Slack").getByRole("alert").getByText("Write something first.").waitFor();
  });

  test("its API answers only its own page", async () => {
    const post = async (headers) => (await call(url, "/api/slack/post", headers, { markdown: "by API" })).status;
    expect(await post({ origin: url })).toBe(204);
    for (const origin of ["https://example.org", "http://127.0.0.1", "null"]) expect(await post({ origin })).toBe(403);
    expect(await post({})).toBe(403);
    for (const headers of [{ host: "example.org" }, { "sec-fetch-site": "same-site" }]) {
      const [response] = await once(request(`${url}/api/events`, { headers }).end(), "response");
      expect(response.destroy().statusCode).toBe(403);
    }
  });
});

describe("the command", () => {
  /** The daemon and its PostgreSQL both have the demo's folder among their arguments. */
  const processesOf = (demo) =>
    execFileSync("ps", ["-A", "-ww", "-o", "args="], { encoding: "utf8" })
      .split("\n")
      .filter((line) => line.includes(demo.temporary));

  async function started(port?: number) {
    const demo = launchDemo(port);
    onTestFinished(() => demo.stop());
    await demo.url();
    expect(processesOf(demo).join("\n")).toMatch(/postgres -D/);
    return demo;
  }

  async function leavesNothing(demo) {
    await demo.stop();
    expect(processesOf(demo).filter((line) => /postgres -D| run -c /.test(line))).toEqual([]);
    await until(() => processesOf(demo).length + readdirSync(demo.temporary).length === 0, "the folder to go");
  }

  test("prints one address, on a free port when its own is taken, and Ctrl-C leaves nothing", async () => {
    const squatter = createServer().listen(0, "127.0.0.1");
    onTestFinished(() => void squatter.close());
    await once(squatter, "listening");
    const demo = await started(squatter.address().port);
    expect(demo.output().match(/http:\S+/g)).toEqual([expect.stringMatching(/^http:\/\/127\.0\.0\.1:\d+$/)]);
    expect(new URL(await demo.url()).port).not.toBe(String(squatter.address().port));
    expect((await fetch(await demo.url())).status).toBe(200);
    await leavesNothing(demo);
  });

  test("Ctrl-C also stops the database of a killed daemon", async () => {
    const demo = await started();
    expect((await call(await demo.url(), "/api/daemon/kill")).status).toBe(204);
    await leavesNothing(demo);
  });
});
