import { didYouMean, foldName } from "../config/advice.ts";
import { Directory, NO_LINKS, type Place } from "../links/directory.ts";
import type { Runner } from "../store/db.ts";
import { liveEpochs } from "../store/epochs.ts";
import { storedLinks } from "../store/rooms.ts";
import { ask } from "./rpc.ts";

const LOOKUP_PATIENCE_MS = 15_000;

/** The operator has named a room that will not do. Nothing has been changed. */
export class WrongRoom extends Error {
  override readonly name = "WrongRoom";
}

export interface FoundRoom extends Place {
  /** The store's number for it. */
  readonly number: number;
}

/** Finds `ACCOUNT:ROOM` among the rooms that have ever been linked. */
export async function findRoom(store: Runner | undefined, written: string, signal: AbortSignal): Promise<FoundRoom> {
  const [, writtenAccount, reference] = /^([^:]*):(.*)$/.exec(written)?.map((part) => part.trim()) ?? [];
  if (!writtenAccount || !reference) throw new WrongRoom("Write a room as ACCOUNT:ROOM, such as 'team:#general'.");
  const directory = new Directory(store ? await store.run(storedLinks) : NO_LINKS);
  const places = directory.places();
  const accounts = [...new Set(places.map((place) => place.account))];
  if (!store || accounts.length === 0) throw new WrongRoom("No room has been linked yet.");
  const account = accounts.find((name) => foldName(name) === foldName(writtenAccount));
  if (!account) throw new WrongRoom(`There is no account "${writtenAccount}". ${didYouMean(writtenAccount, accounts)}`);
  const number =
    directory.numberOf(account, reference) ??
    directory.numberOfId(account, reference) ??
    directory.numberOfId(account, await lookUp(store, account, reference, signal));
  if (number !== undefined) return { number, ...directory.place(number) };
  const rooms = places.flatMap((place) => (place.account === account ? place.room : []));
  throw new WrongRoom(
    `chatspan knows no room "${reference}" on ${account}. ${didYouMean(reference, rooms)}\n` +
      "A room that is new in the file is known once the daemon has run with it.",
  );
}

/** Only the platform knows a name or a link that the configuration does not use, and only a daemon can ask it. */
async function lookUp(store: Runner, account: string, reference: string, signal: AbortSignal) {
  const question = { kind: "find", account, reference } as const;
  const epochs = await store.run(liveEpochs);
  const answers = await Promise.all(epochs.map(({ epoch }) => ask(store, epoch, question, LOOKUP_PATIENCE_MS, signal)));
  return answers.flatMap((answer) => (answer && "id" in answer ? answer.id : []))[0];
}
