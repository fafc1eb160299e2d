import type { Draft, Seen, World } from "../simulators/world.ts";
import { until } from "./until.ts";

/** A copy as "Name: text", wherever its platform puts the name. */
export const spoken = (seen: Seen, platform) => (platform === "slack" ? `${seen.shownName}: ${seen.text}` : seen.text);

/** One room on one platform, with one person in it. */
export async function openSide<W extends World>(world: W, account: string, name: string, title = "general") {
  const room = await world.createRoom(title);
  const person = await world.addPerson(name);
  const copies = async () => (await world.messages(room)).filter((seen) => seen.fromBridge);
  const side = {
    world,
    room,
    person,
    name,
    /** Its entry under `rooms:`. */
    link: { account, room },
    post: (draft: string | Draft, by = person) =>
      world.post(room, by, typeof draft === "string" ? { text: draft } : draft),
    edit: (id, text, by = person) => world.edit(room, by, id, text),
    remove: (id, by = person) => world.remove(room, by, id),
    react: (id, emoji, added = true, by = person) => world.react!(room, by, id, emoji, added),
    copies,
    transcript: async () => (await copies()).map((seen) => spoken(seen, world.platform)),
    message: async (id) => (await world.messages(room)).find((seen) => seen.id === id),
    /** Waits for a copy that has this text, or passes this test. */
    copy(wanted: string | ((seen: Seen) => unknown)) {
      const matches = typeof wanted === "string" ? (seen) => seen.text.includes(wanted) : wanted;
      return until(async () => (await copies()).find(matches), `${wanted} on ${account}`).catch(async (error) => {
        throw new Error(`${error.message}; it has ${JSON.stringify(await side.transcript()).slice(0, 2000)}`);
      });
    },
    gone: (id) => until(async () => !(await side.message(id)), `${id} to go from ${account}`),
  };
  return side;
}

export type Side = Awaited<ReturnType<typeof openSide>>;
