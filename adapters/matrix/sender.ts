import { z } from "zod";
import { Failure } from "../../src/envelope/failure.ts";
import type { MessageId, RoomId } from "../../src/envelope/ids.ts";
import type { Action, Sent } from "../../src/envelope/outgoing.ts";
import { type Api, path } from "./api.ts";
import { type Echoes, MARKER } from "./echoes.ts";
import { isAnswer } from "./errors.ts";
import { encryptedRoom, type Rooms } from "./rooms.ts";
import { type Content, eventIdSchema } from "./schemas.ts";

const sentSchema = z.object({ event_id: eventIdSchema });

/** Every event that the bridge puts in a room is sent here. */
export class Sender {
  readonly #api: Api;
  readonly #rooms: Rooms;
  readonly #echoes: Echoes;

  constructor(api: Api, rooms: Rooms, echoes: Echoes) {
    this.#api = api;
    this.#rooms = rooms;
    this.#echoes = echoes;
  }

  /** The action's key is the transaction id, so the server answers a repeat with the first event. */
  async send(type: string, content: Content, action: Action): Promise<Sent> {
    const { room, key, signal } = action;
    await this.demandCleartext(room, signal);
    this.#echoes.sending(key);
    return this.#put(path`/v3/rooms/${room}/send/${type}/${key}`, { ...content, [MARKER]: key }, action);
  }

  /** One action may redact several events, and Synapse tells transactions apart by their id alone. */
  async redact(target: MessageId, action: Action): Promise<void> {
    await this.#put(path`/v3/rooms/${action.room}/redact/${target}/${`${action.key}.${target.slice(1)}`}`, {}, action);
  }

  async setState(type: string, content: Content, action: Action): Promise<void> {
    await this.#put(path`/v3/rooms/${action.room}/state/${type}/`, content, action);
  }

  /**
   * A server takes cleartext into an encrypted room without complaint. The sync tells of encryption as it is switched
   * on, but only while it is provably up to date; at any other time the server is asked first.
   */
  async demandCleartext(room: RoomId, signal: AbortSignal): Promise<void> {
    const state = this.#rooms.stateOf(room);
    if (!state?.isWhole) return this.#rooms.verify(room, signal);
    if (!state.encrypted && !this.#echoes.isUpToDate) {
      await this.explained(room, signal, this.#rooms.checkEncryption(room, state, signal));
    }
    this.#rooms.demandCurrent(state);
    if (state.encrypted) throw encryptedRoom();
  }

  /** A 403 holds the room if the bot cannot post there at all. Otherwise this one request fails alone. */
  async explained<T>(room: RoomId, signal: AbortSignal, request: Promise<T>): Promise<T> {
    try {
      return await request;
    } catch (error) {
      if (!isAnswer(error, 403)) throw error;
      await this.#rooms.verify(room, signal);
      throw new Failure("refused", `the bot is not allowed to do this in the room (${error.reason})`, {
        cure: "Raise the bot's power level there: pins, and deleting other people's messages, usually take 50.",
      });
    }
  }

  async #put(target: string, body: Content, { room, signal }: Action): Promise<Sent> {
    const { event_id: id } = await this.explained(room, signal, this.#api.put(target, sentSchema, { body, signal }));
    return { id };
  }
}
