import { z } from "zod";
import { isFailure, type Problem } from "../../../src/envelope/failure.ts";
import type { RoomId } from "../../../src/envelope/ids.ts";
import type { Action } from "../../../src/envelope/outgoing.ts";
import { MARKER } from "../echoes.ts";
import type { RoomState } from "../room-state.ts";
import {
  type Content,
  contentSchema,
  ENCRYPTED,
  eventSchema,
  isCiphertext,
  type MatrixEvent,
  rawEvents,
  readEvents,
  type Sync,
} from "../schemas.ts";
import type { Device } from "./device.ts";
import { type DeviceParts, deviceOwnership } from "./device-ownership.ts";

const payloadSchema = z.object({ type: z.string(), content: contentSchema });
const membersSchema = z.object({ chunk: rawEvents });

const UNSIGNED: Problem = {
  reason: "the bot's device is not cross-signed, so some clients will mark its messages or withhold their keys",
  cure: "The account has an identity that chatspan does not hold, or the server refused one. See docs/encryption.md.",
};

export interface Unreadable {
  readonly why: string;
  /** The bot lacks the whole key, so no other event under it can be read either. */
  readonly isKeyless?: boolean;
}

/** End-to-end encryption, as the rest of the adapter sees it. The crypto library is loaded when a room first needs it. */
export class Encryption {
  /** What the operator should know about the device. */
  problem: Problem | undefined;
  /** The configuration as it is now. A room is opened again after a change, but may have to wait its turn. */
  isStillAllowed: (room: RoomId) => boolean = () => true;
  readonly #parts: DeviceParts;
  readonly #consents = new Map<RoomId, boolean>();
  #device: Promise<Device> | undefined;
  #published: Promise<Device> | undefined;
  #closed: Promise<void> | undefined;

  constructor(parts: DeviceParts) {
    this.#parts = parts;
  }

  /** Whether the operator lets the room's content be decrypted. Undefined until the room has been opened. */
  consentFor(room: RoomId): boolean | undefined {
    return this.#consents.get(room) && this.isStillAllowed(room);
  }

  /** Call before joining: members encrypt only for the devices that they can see as they send. */
  async admit(room: RoomId, use: { encrypted: boolean; dryRun: boolean }, signal: AbortSignal): Promise<void> {
    if (use.dryRun) return void (use.encrypted && (await deviceOwnership(this.#parts).check(signal)));
    if (use.encrypted) await this.#publish(signal);
    this.#consents.set(room, use.encrypted);
  }

  /** For a room that is held, so that what is said meanwhile can be read once that is allowed. */
  async collectKeys(signal: AbortSignal): Promise<void> {
    await this.#publish(signal).catch((error: unknown) => {
      if (!isFailure(error, "room")) throw error;
    });
  }

  /** Call before the first sync. Once a device has keys, any sync may bring it more, and only once. */
  async resume(signal: AbortSignal): Promise<void> {
    if (await deviceOwnership(this.#parts).hasKeys()) await this.#open(signal);
  }

  /** Call before the sync's rooms are read. Resolves, once they are committed, with whether keys may have come. */
  async receive(sync: Sync): Promise<boolean> {
    return (await this.#present())?.receive(sync) ?? false;
  }

  /** Does what the syncs have left for the device to do. Resolves with whether it has learnt of anyone's devices. */
  async exchangeKeys(signal: AbortSignal): Promise<boolean> {
    return (await this.#present())?.exchangeKeys(signal) ?? false;
  }

  /** The content of an `m.room.encrypted` event. */
  async encrypt({ room, signal }: Action, state: RoomState, type: string, content: Content): Promise<Content> {
    const { rotation, historyVisibility } = state;
    const device = await this.#publish(signal);
    // Asked every time: the sync may not yet have told that someone was removed.
    const { chunk } = await this.#parts.api.call(membersSchema, { signal }, (client) =>
      client.members(room, undefined, "leave"),
    );
    const entitled = historyVisibility === "joined" ? ["join"] : ["join", "invite"];
    const members = readEvents(chunk, room)
      .filter((event) => entitled.includes(String(event.content.membership)))
      .flatMap((event) => event.state_key ?? []);
    return device.encrypt(room, { members, rotation, historyVisibility }, type, content, signal);
  }

  /** The event as its sender wrote it. Call only with the operator's consent. */
  async decrypt(room: RoomId, event: MatrixEvent, signal: AbortSignal): Promise<MatrixEvent | Unreadable> {
    const decryption = await (await this.#open(signal)).decrypt(room, event);
    if ("why" in decryption) return decryption;
    const payload = payloadSchema.safeParse(decryption.payload).data;
    // The server, which cannot look inside, has not checked that the sender may redact.
    if (!payload || payload.type === "m.room.redaction" || payload.type === ENCRYPTED)
      return { why: "it holds no message" };
    const content = eventSchema.shape.content.parse({
      ...payload.content,
      "m.relates_to": event.content["m.relates_to"],
      ...(MARKER in event.content && { [MARKER]: event.content[MARKER] }),
    });
    return { ...event, type: payload.type, content, wasEncrypted: true };
  }

  /** An event that was fetched by itself, and its latest edit, decrypted as far as that is allowed and possible. */
  async reveal(room: RoomId, event: MatrixEvent, signal: AbortSignal): Promise<MatrixEvent> {
    const bundled = event.unsigned?.["m.relations"]?.["m.replace"];
    if (!this.consentFor(room) || ![event, bundled].some((it) => it && isCiphertext(it))) return event;
    // It may be older than the room's encryption, and only its edit not.
    const plain = isCiphertext(event) ? await this.decrypt(room, event, signal) : event;
    if ("why" in plain) return event;
    const edit = bundled && isCiphertext(bundled) ? await this.decrypt(room, bundled, signal) : undefined;
    const relations = { "m.replace": edit && "why" in edit ? undefined : edit };
    return { ...plain, unsigned: { ...event.unsigned, "m.relations": relations } };
  }

  /** The next connection may be another device, and starts from what is stored. */
  async close(): Promise<void> {
    const [earlier, device] = [this.#closed, this.#present()];
    this.#device = this.#published = undefined;
    this.#closed = Promise.allSettled([earlier, device.then((it) => it?.close())]).then(() => {});
    await this.#closed;
  }

  /** A device that fails to open has published nothing new, so nothing is missed by going on without it. */
  async #present(): Promise<Device | undefined> {
    return this.#device?.catch(() => undefined);
  }

  #open(signal: AbortSignal): Promise<Device> {
    const open = async (): Promise<Device> => {
      await this.#closed;
      signal.throwIfAborted();
      const ownership = deviceOwnership(this.#parts);
      const seal = await ownership.unlock(signal);
      return (await import("./device.ts")).openDevice(this.#parts, ownership, seal);
    };
    this.#device ??= unlessFailed(open(), (failed) => {
      if (this.#device === failed) this.#device = undefined;
    });
    return this.#device;
  }

  #publish(signal: AbortSignal): Promise<Device> {
    const publish = async (): Promise<Device> => {
      const device = await this.#open(signal);
      this.problem = (await device.publish(signal)) ? undefined : UNSIGNED;
      return device;
    };
    this.#published ??= unlessFailed(publish(), (failed) => {
      if (this.#published === failed) this.#published = undefined;
    });
    return this.#published;
  }
}

/** For a promise that is kept and shared: a failure is not kept. */
function unlessFailed<T>(promise: Promise<T>, forget: (failed: Promise<T>) => void): Promise<T> {
  promise.catch(() => forget(promise));
  return promise;
}
