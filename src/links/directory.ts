import type { RoomId } from "../envelope/ids.ts";
import { storable } from "../store/columns.ts";
import { ownerKey, type StoredLinks } from "../store/rooms.ts";
import { placeholderOwner } from "./bridge.ts";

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

export const NO_LINKS: StoredLinks = { accounts: [], rooms: [], names: [] };

const FORGOTTEN: Place = { account: "?", room: "?" };
const keyOf = (account: string, room: string): string => `${account}\n${storable(room)}`;

/** Translates between the store's numbers for rooms and their names, without linking anything. */
export class Directory {
  readonly #places = new Map<number, Place>();
  readonly #numbers = new Map<string, number>();

  constructor(links: StoredLinks) {
    const accounts = new Map(links.accounts.map((row) => [ownerKey(row.identity), row.name]));
    const names = Map.groupBy(links.names, (name) => name.roomId);
    const placeholder = placeholderOwner("");
    for (const { id: number, owner, nativeId, title } of links.rooms) {
      const bound = !owner.startsWith(placeholder);
      const account = bound ? (accounts.get(owner) ?? owner) : owner.slice(placeholder.length);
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
