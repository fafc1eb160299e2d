import { file } from "../../support/samples.ts";
import { until } from "../../support/until.ts";

/**
 * A conversation in rooms of its own, which a release begins and the current build goes on with. Each step gets its
 * rooms by their accounts' names, and `notes`, which the fixture keeps. A case that a fixture holds must keep its name.
 */
export interface Case {
  /** The accounts of each of its bridges. `annex` reaches the room of `team`. Omitted: office, team and community. */
  bridges?: string[][];
  /** Its Matrix room has `encrypted: true`. */
  encrypted?: true;
  /** More keys for its bridges. */
  settings?(platforms): object;
  /** While all is well. */
  begins?(scene): Promise<unknown>;
  /** Leaves work undone. A room keeps only its first delivery's plan, so each kind of step takes a room. */
  stalls?(scene): Promise<unknown>;
  /** After the release has been killed. A restore does not mirror that. */
  meanwhile?(scene): Promise<unknown>;
  /** Once the current build has drained the queues, and retried what had failed. */
  goesOn?(scene): Promise<unknown>;
  /** It rests on what a backup leaves out. */
  lostInRestore?: true;
  /** Each room in the end, as `linesOf` gives it: under its account's name, or else under `all`. */
  shows: Record<string, (string | RegExp)[]>;
}

/** For the configuration: a value from `.env`. */
export const variable = (name: string, otherwise = "") => `\${${name}:-${otherwise}}`;

export const small = (name: string) => file(name, Buffer.alloc(300, name));
export const copies = (sides, text) => Promise.all(sides.map((side) => side.copy(text)));
export const reacted = (side, emoji) =>
  until(async () => (await side.world.messages(side.room)).some((seen) => emoji in seen.reactions), emoji);

/** Posts a text in the first room, notes its id under that text, and waits for it in the others. */
export async function say({ notes }, text: string, from, ...others) {
  notes[text] = await from.post(text);
  await copies(others, text);
}
