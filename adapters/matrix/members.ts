import { LRUCache } from "lru-cache";
import type { RoomId } from "../../src/envelope/ids.ts";
import { holding } from "../../src/lib/bounded.ts";
import { isInNamespace } from "./appservice/ghost-ids.ts";
import { type Content, type MatrixEvent, textAt } from "./schemas.ts";

const REMEMBERED = 30_000;
const LONGEST_NAME = 256;
const PICTURE = /^mxc:\/\/[!-~]{3,300}$/;

/** People's display names and pictures, which differ from room to room. */
export class Members {
  /** Empty for someone who has none. */
  readonly #names = new LRUCache<string, string>(holding(REMEMBERED));
  /** Who had each name first. */
  readonly #holders = new LRUCache<string, string>(holding(REMEMBERED));
  readonly #pictures = new LRUCache<string, string>(holding(REMEMBERED));

  observe(room: RoomId, { type, state_key: user, content, unsigned }: MatrixEvent): void {
    if (type !== "m.room.member" || user === undefined) return;
    if (content.membership === "join") {
      this.learn(room, user, content);
      return;
    }
    // Someone who left is still told of by name, but no longer holds it.
    const name = nameIn(content) || nameIn(unsigned?.prev_content) || (this.#names.get(`${room} ${user}`) ?? "");
    this.#names.set(`${room} ${user}`, name);
    if (this.#holders.get(`${room} ${name}`) === user) this.#holders.delete(`${room} ${name}`);
  }

  learn(room: RoomId, user: string, profile: Content): void {
    const name = nameIn(profile);
    this.#names.set(`${room} ${user}`, name);
    // Someone who is on both sides keeps their name, though their ghost had it first.
    const mayHold = name !== "" && !isInNamespace(user);
    if (mayHold && this.#holder(room, name) === undefined) this.#holders.set(`${room} ${name}`, user);
    this.#pictures.set(`${room} ${user}`, PICTURE.exec(textAt(profile, "avatar_url") ?? "")?.[0]);
  }

  pictureOf(room: RoomId, user: string): string | undefined {
    return this.#pictures.get(`${room} ${user}`);
  }

  knows(room: RoomId, user: string): boolean {
    return this.#names.has(`${room} ${user}`);
  }

  /** Anyone can take any name, so all but its first holder are shown with their id. */
  nameOf(room: RoomId, user: string): string | undefined {
    const name = this.#names.get(`${room} ${user}`);
    if (!name) return undefined;
    return (this.#holder(room, name) ?? user) === user ? name : `${name} (${user})`;
  }

  #holder(room: RoomId, name: string): string | undefined {
    const user = this.#holders.get(`${room} ${name}`);
    return user !== undefined && this.#names.get(`${room} ${user}`) === name ? user : undefined;
  }
}

const nameIn = (profile: Content | undefined): string =>
  (textAt(profile, "displayname") ?? "").trim().slice(0, LONGEST_NAME);
