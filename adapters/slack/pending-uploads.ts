import { LRUCache } from "lru-cache";
import type { RoomId } from "../../src/envelope/ids.ts";
import type { LocalFile } from "../../src/envelope/outgoing.ts";

const REMEMBERED = { max: 2000 };

/** What this process knows of one of its uploads. */
interface PendingUpload {
  readonly origin: string;
  /** The error that its first completion met; null once any may have been accepted. */
  firstError?: string | null;
}

const originOf = (room: RoomId, file: LocalFile): string => `${room} ${file.size} ${file.path}`;

/** Uploads that have not been shown yet, so that a completion that keeps failing does not cost an upload each time. */
export class PendingUploads {
  readonly #byId = new LRUCache<string, PendingUpload>(REMEMBERED);
  readonly #spare = new LRUCache<string, string>(REMEMBERED);
  readonly #wasted = new LRUCache<string, number>(REMEMBERED);

  issued(id: string, room: RoomId, file: LocalFile): void {
    this.#byId.set(id, { origin: originOf(room, file) });
  }

  /** The id under which this file has been uploaded already, if it may be completed again. */
  spare(room: RoomId, file: LocalFile): string | undefined {
    return this.#spare.get(originOf(room, file));
  }

  /** Notes how a completion went. Returns whether its error could be Slack's way to say that it came too late. */
  answered(id: string, error: string | null): boolean {
    const upload = this.#byId.get(id);
    if (!upload) return true;
    if (upload.firstError === undefined || error === null) upload.firstError = error;
    return upload.firstError !== error;
  }

  keep(id: string): void {
    const upload = this.#byId.get(id);
    if (upload) this.#spare.set(upload.origin, id);
  }

  close(id: string): void {
    const origin = this.#byId.get(id)?.origin;
    if (origin !== undefined && this.#spare.get(origin) === id) this.#spare.delete(origin);
  }

  /** Counts an upload that came to nothing, by the action's key, which outlasts it. Returns how many have. */
  waste(id: string, key: string): number {
    this.close(id);
    this.#wasted.set(key, this.wasted(key) + 1);
    return this.wasted(key);
  }

  wasted(key: string): number {
    return this.#wasted.get(key) ?? 0;
  }
}
