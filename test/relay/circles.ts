import { openSide, type Side } from "../support/side.ts";
import { until } from "../support/until.ts";
import { setStage } from "./stage.ts";

// Tests let minutes pass, which a lease must outlast.
const SETTINGS = { cluster: { lease: "1d" } };

export const everything = async (sides: Side[]) =>
  (
    await Promise.all(
      sides.map(async (side) => (await side.world.messages(side.room)).map((seen) => ({ ...seen, side }))),
    )
  ).flat();

/** An installation with an alerts room. With `beside`, it has its own bots on that one's platforms. */
export async function setInstallation(beside?) {
  const stage = await setStage({ settings: SETTINGS });
  const { sides } = beside ?? stage;
  if (beside) for (const { world, link } of sides) stage.config.accounts[link.account] = await world.addAccount();
  const alerts = await openSide(sides[2].world, "community", "Operator", "alerts");
  stage.config.alerts = alerts.link;
  return Object.assign(stage, { alerts });
}

/** Resolves when each installation has dealt with every message in the rooms that it reads, and has no more to send. */
export function settled(...installations) {
  const read = (stage, side) => stage.relay.topology.linked(side.link.account, side.room)?.routes.size > 0;
  const isDone = async (stage, seen) => {
    const known = await stage.sql`select native_id from messages union all select native_id from copies`;
    const ids = new Set(known.map((row) => row.native_id));
    return seen.every(({ id, side }) => ids.has(id) || !read(stage, side)) && (await stage.queued()) === 0;
  };
  return (sides: Side[]) =>
    until(async () => {
      const seen = await everything(sides);
      for (const stage of installations) if (!(await isDone(stage, seen))) return undefined;
      return (await everything(sides)).length === seen.length && seen;
    }, "the rooms to fall quiet");
}

/**
 * Plays another bridge, lap by lap, until it has nothing left to carry or has made `most` laps. `carry` gets each new
 * message that is not its own, with each room that it may go to, and returns a draft and its author, or nothing.
 */
export async function goRound(stage, sides: Side[], start: () => Promise<unknown>, carry, most = 12) {
  const quiet = settled(stage);
  const handled = new Set((await quiet(sides)).map(({ id }) => id));
  await start();
  for (let laps = 0; laps < most; laps++) {
    const fresh = (await quiet(sides)).filter(({ id }) => !handled.has(id) && handled.add(id));
    const before = handled.size;
    for (const seen of fresh) {
      for (const to of sides.filter((side) => side !== seen.side)) {
        const [draft, by] = (await carry(seen, to)) ?? [];
        if (draft) handled.add(await to.post(draft, by));
      }
    }
    if (handled.size === before) return laps;
  }
  return most;
}
