import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { slackEvent } from "./events.ts";
import { createAppLink, slackManifest } from "./manifest.ts";

it("matches config/slack-manifest.yaml", () => {
  const shipped = readFileSync(new URL("../../config/slack-manifest.yaml", import.meta.url), "utf8");
  expect(parse(shipped)).toEqual(slackManifest());
});

it("subscribes to exactly the events that the adapter reads", () => {
  const subscribed = slackManifest().settings.event_subscriptions.bot_events.map((name) => name.split(".")[0]);
  expect(new Set(subscribed)).toEqual(new Set(slackEvent.options.flatMap((it) => [...it.shape.type._zod.values])));
});

it("turns Socket Mode off for a request URL, and survives the link", () => {
  const manifest = slackManifest({ requestUrl: "https://bridge.example.org/slack/r&d/events" });
  expect(JSON.parse(new URL(createAppLink(manifest)).searchParams.get("manifest_json"))).toMatchObject({
    settings: {
      socket_mode_enabled: false,
      event_subscriptions: { request_url: "https://bridge.example.org/slack/r&d/events" },
    },
  });
});
