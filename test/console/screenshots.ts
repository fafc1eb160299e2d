// Usage: npm exec -- node test/console/screenshots.ts
import { join } from "node:path";
import { packageRoot } from "../../src/lib/package-root.ts";
import { connect } from "../../src/store/db.ts";
import { addRollups } from "../../src/store/usage.ts";
import { launchChromium } from "../browser/chromium.ts";
import { stopSharedPostgres } from "../support/postgres.ts";
import { until } from "../support/until.ts";
import { openSite, TOKEN } from "./site.ts";

const HOUR = 3_600_000;

const WIDGETS = {
  build: [
    { kind: "status", label: "main", state: "ok", text: "passing" },
    { kind: "counter", label: "Tests", value: 12_840 },
  ],
  release: [
    { kind: "text", label: "Version", value: "2.4.0" },
    { kind: "progress", label: "Rollout", current: 7, max: 10 },
  ],
};

const tokenOf = (widget) => `the-token-of-${widget}`;

/** A week of working days. */
function generatedTraffic(now) {
  return Array.from({ length: 168 }, (_, back) => back).flatMap((back) =>
    ["trueconf", "slack", "matrix"].map((platform, index) => {
      const jitter = ((back * 37 + index * 11) % 17) / 17;
      const messages = Math.round((1.1 + Math.cos((back * Math.PI) / 12)) * (30 - 8 * index) * (0.7 + jitter / 2));
      const [delivered, files] = [2 * messages, Math.floor(messages / 9)];
      return {
        ...{ at: now - back * HOUR, bridge: "general", platform, messages, delivered, files },
        ...{ bytes: files * 420_000, failed: Number((back + 20 * index) % 71 === 9) },
        ...{ delayMs: delivered * (60 + 50 * jitter), slowestMs: 400 + 300 * index },
        people: Array.from({ length: Math.ceil(messages / 4) }, (_, person) => 3 * person + index),
      };
    }),
  );
}

const [site, browser] = await Promise.all([openSite(), launchChromium()]);
try {
  const { config, trueconf, slack, matrix } = site;
  const roomOn = async ({ world, link }, title, mode) => ({ ...link, room: await world.createRoom(title), mode });
  config.bridges.general.archive = { retention: "90d" };
  config.bridges.general.hooks = { widgets: Object.keys(WIDGETS).map((name) => ({ name, token: tokenOf(name) })) };
  const announcements = [
    roomOn(trueconf, "Company news", "source"),
    roomOn(slack, "announcements", "target"),
    roomOn(matrix, "Announcements", "target"),
  ];
  config.bridges.announcements = { rooms: await Promise.all(announcements) };
  config.bridges.support = {
    rooms: [await roomOn(trueconf, "Support desk", "both"), { ...slack.link, room: "C05SUPPORT" }],
  };
  const daemon = await site.start();
  await addRollups(generatedTraffic(Date.now()))(connect(site.sql));
  for (const [name, rows] of Object.entries(WIDGETS))
    await daemon.request(`widget/${tokenOf(name)}`, { body: { rows } });
  await until(async () => (await slack.copies()).length === 2 && (await daemon.api("status")).queued === 0);
  for (const [name, view, colorScheme] of [
    ["console", "?", "light"],
    ["console-traffic", "traffic?range=week&", "dark"],
  ]) {
    const page = await browser.newPage({
      viewport: { width: 1280, height: 800 },
      deviceScaleFactor: 1.25,
      colorScheme,
    });
    await page.goto(`${daemon.url}/#/${view}token=${TOKEN}`);
    await page.locator(".bridge, .chart").first().waitFor();
    await page.screenshot({ path: join(packageRoot, `docs/images/${name}.png`), fullPage: true });
  }
} finally {
  await Promise.all([browser.close(), site.close()]);
  await stopSharedPostgres();
}
