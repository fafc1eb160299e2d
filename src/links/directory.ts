import type { Config } from "../config/schema.ts";
import type { RoomUse } from "../envelope/adapter.ts";
import type { RoomId } from "../envelope/ids.ts";
import { storable } from "../store/columns.ts";
import { type Links, ownerKey } from "../store/rooms.ts";
import { placeholderOwner } from "./links.ts";
import { askedBy } from "./topology.ts";

/** A room in the operator's terms. */
export interface Place {
  readonly account: string;
  /** As the configuration names it; its id once it names it no more. */
  readonly room: string;
  /** Absent until the name has been looked up. */
  readonly id?: RoomId;
  /** Absent until the room has been opened. */
  readonly title?: string;
}

export const NO_LINKS: Links = { accounts: [], rooms: [], names: [] };

const FORGOTTEN: Place = { account: "?", room: "?" };
const keyOf = (account: string, room: string): string => `${account}\n${storable(room)}`;

/** Translates between the store's numbers for rooms and their names, without linking anything. */
export class Directory {
  readonly #places = new Map<number, Place>();
  readonly #numbers = new Map<string, number>();

  constructor(links: Links) {
    const accounts = new Map(links.accounts.map((row) => [ownerKey(row.identity), row.name]));
    const names = Map.groupBy(links.names, (name) => name.roomId);
    const standIn = placeholderOwner("");
    for (const { id: number, owner, nativeId, title } of links.rooms) {
      const bound = !owner.startsWith(standIn);
      const account = bound ? (accounts.get(owner) ?? owner) : owner.slice(standIn.length);
      const references = bound ? (names.get(number)?.map((name) => name.reference) ?? []) : [nativeId];
      this.#places.set(number, {
        account,
        room: references[0] ?? nativeId,
        ...(bound && { id: nativeId }),
        ...(title && { title }),
      });
      for (const reference of references) this.#numbers.set(keyOf(account, reference), number);
    }
  }

  places(): Place[] {
    return [...this.#places.values()];
  }

  place(number: number): Place {
    return this.#places.get(number) ?? FORGOTTEN;
  }

  numberOf(account: string, reference: string): number | undefined {
    return this.#numbers.get(keyOf(account, reference));
  }

  /** The room that the configuration calls so, with as much as is known of it. */
  named(account: string, room: string): Place {
    return { ...this.#places.get(this.numberOf(account, room) ?? -1), account, room };
  }

  numberOfId(account: string, id: string | undefined): number | undefined {
    return [...this.#places].find(([, place]) => place.account === account && id !== undefined && place.id === id)?.[0];
  }
}

/** Each room that the configuration names for an account, once, with all that is asked of it. */
export function roomUses({ bridges, alerts }: Config, account: string): RoomUse[] {
  const mentions = [
    ...Object.values(bridges).flatMap((bridge) => bridge.rooms),
    ...(alerts ? [{ ...alerts, mode: "target" as const }] : []),
  ];
  const own = mentions.filter((mention) => mention.account === account);
  return [...Map.groupBy(own, (mention) => mention.room)].map(([reference, same]) => ({
    reference,
    ...askedBy(same),
    dryRun: true,
  }));
}
