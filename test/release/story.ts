import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { startPerson } from "../real/encryption-rig.ts";
import { until } from "../support/until.ts";
import { CASES } from "./cases/all.ts";
import { FIXTURES, storyOf, unpack } from "./fixtures.ts";
import { type Installation, linesOf, operate, sideOf } from "./installation.ts";
import { type Platforms, startPlatforms } from "./platforms.ts";

const LANDMARK = "landmark";

/** What a fixture remembers of its people and its cases. */
export interface Story {
  people: Record<"trueconf" | "slack" | "matrix", string>;
  cases: Record<string, { bridge: string; rooms: Record<string, string>; notes: Record<string, unknown> }>;
}

/** What each case's steps are given. */
export async function scenesOf({ people, cases }: Story, platforms: Platforms, installation: Installation) {
  let started: ReturnType<typeof startPerson> | undefined;
  // The Matrix person's own client, which encrypts.
  const client = () => (started ??= startPerson({ ...platforms.matrix, addPerson: () => people.matrix }, "cleo"));
  const scenes = {};
  for (const [name, { rooms, ...rest }] of Object.entries(cases)) {
    const named = {};
    for (const [account, room] of Object.entries(rooms))
      named[account] = await sideOf(platforms, people, account, room);
    scenes[name] = { ...rest, ...named, sides: Object.values(named), platforms, installation, client };
  }
  return { scenes, close: async () => (await started)?.close() };
}

interface Opening {
  external?: boolean;
  /** From the backup, and not from the database. */
  restored?: boolean;
  /** Stored plans are carried out as they are. Otherwise a post's is made anew, for its late mark. */
  keepsPlans?: boolean;
  main?: string;
}

/** A release's platforms and installation as it left them. No daemon runs yet. */
export async function reopen(release: string, { external, restored, keepsPlans, main }: Opening) {
  const story: Story = storyOf(release);
  const [platforms, home] = await Promise.all([
    startPlatforms(join(FIXTURES, release)),
    unpack(release, { external, empty: restored }),
  ]);
  await platforms.matrix.addUser("cleo");
  home.setVariables({ PROXY: platforms.proxyUrl, LATE_AFTER: keepsPlans ? "100y" : undefined });
  // On a slow machine, a file would otherwise let the text behind it go first.
  if (!main) appendFileSync(home.file, "files: { hold: 5m }\n");
  const installation = operate(home, main);
  const { scenes, close } = await scenesOf(story, platforms, installation);

  const linesIn = async (name: string) => {
    const rooms = Object.keys(story.cases[name].rooms);
    const read = async (account: string) =>
      (await linesOf(scenes[name][account])).filter((it) => !it.endsWith(LANDMARK));
    return Object.fromEntries(await Promise.all(rooms.map(async (account) => [account, await read(account)])));
  };
  async function shows(name: string): Promise<true> {
    for (const [account, lines] of Object.entries<string[]>(await linesIn(name))) {
      const wanted = CASES[name].shows[account] ?? CASES[name].shows.all;
      const met = wanted.map((it, index) => (it instanceof RegExp && it.test(lines[index]) ? lines[index] : it));
      assert.deepEqual({ [name]: { [account]: lines } }, { [name]: { [account]: met } });
    }
    return true;
  }

  return {
    platforms,
    installation,
    scenes,
    linesIn,
    shows,
    async retryFailed() {
      await installation.drained();
      await installation.run("failed", "retry", "--all");
      await installation.drained();
    },
    async goOn(name: string) {
      await CASES[name].goesOn?.(scenes[name]);
      // The comparison says more than the time-out.
      await until(() => shows(name)).catch(() => shows(name));
    },
    /** Whatever catch-up would repeat is queued by the time that a room's live message has been accepted. */
    async caughtUp(names: string[]) {
      const sides = names.filter((name) => !CASES[name].encrypted).flatMap((name) => scenes[name].sides);
      const { logs } = installation.daemon!;
      for (const side of sides) await side.post(LANDMARK);
      const isAccepted = (side) => logs.some(({ msg, room }) => msg === "accepted" && room === side.room);
      await until(() => sides.every(isAccepted), "a message from every room");
      await installation.drained();
    },
    async close() {
      await Promise.all([installation.daemon?.stop(), close()]);
      await platforms.close();
    },
  };
}
