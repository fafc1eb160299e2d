/**
 * The baseline: a relay with the daemon's client libraries that stores nothing and formats nothing.
 * Like the daemon, it keeps a room's order by having one request in flight per room.
 */
import { readFileSync } from "node:fs";
import { connectors } from "./connectors.ts";

const { accounts, bridges } = JSON.parse(readFileSync(process.argv[2], "utf8"));

const targets = new Map();
for (const { rooms } of Object.values(bridges)) {
  const lanes = rooms.map((link) => ({ ...link, tail: Promise.resolve() }));
  for (const lane of lanes) targets.set(lane.room, lanes.toSpliced(lanes.indexOf(lane), 1));
}

const senders = {};

function relay(room: string, text: string): void {
  for (const lane of targets.get(room)) lane.tail = lane.tail.then(() => senders[lane.account](lane.room, text));
}

await Promise.all(
  Object.entries(accounts).map(async ([account, settings]) => {
    senders[account] = await connectors[settings.platform](settings, relay);
    console.error(JSON.stringify({ account, msg: "connected" }));
  }),
);
