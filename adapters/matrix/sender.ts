import { Failure, recast } from "../../src/envelope/failure.ts";
import type { MessageId, RoomId, UserId } from "../../src/envelope/ids.ts";
import type { Action, Attribution, Sent } from "../../src/envelope/outgoing.ts";
import { type Api, path } from "./api.ts";
import type { Ghosts } from "./appservice/ghosts.ts";
import type { Encryption } from "./crypto/encryption.ts";
import { type Echoes, MARKER } from "./echoes.ts";
import { isAnswer, isRefusal } from "./errors.ts";
import type { RoomState } from "./room-state.ts";
import { encryptedRoom, type Rooms } from "./rooms.ts";
import { type Content, ENCRYPTED, sentSchema } from "./schemas.ts";

/** What the server refuses on the way to a send is no verdict on the message. */
function beforeSending(error: unknown): never {
  throw isRefusal(error) ? recast(error, "retry") : error;
}

/** Every event that the bridge puts in a room is sent here. */
export function createSender(api: Api, rooms: Rooms, echoes: Echoes, encryption: Encryption, ghosts?: Ghosts) {
  /**
   * A server takes cleartext into an encrypted room without complaint. The sync tells of encryption as it is switched
   * on, but only while it is provably up to date; at any other time, and wherever the operator expects encryption, the
   * server is asked first. Throws if the room is encrypted without the operator's consent.
   */
  async function isEncrypted(room: RoomId, signal: AbortSignal): Promise<boolean> {
    const known = rooms.stateOf(room);
    const mayEncrypt = encryption.consentFor(room);
    if (!known?.isWhole) await rooms.verify(room, signal).catch(beforeSending);
    else if (!known.encrypted && (mayEncrypt || !echoes.isUpToDate)) {
      await rooms.checkEncryption(room, known, signal).catch(beforeSending);
    }
    const state = rooms.stateOf(room) as RoomState;
    rooms.demandCurrent(state);
    if (state.encrypted && !mayEncrypt) throw encryptedRoom();
    return state.encrypted;
  }

  async function encrypt(type: string, content: Content, action: Action): Promise<Content> {
    const { room, signal } = action;
    // The relay then uploads the file again.
    if (content.url !== undefined) throw new Failure("retry", "encryption came on after the file was uploaded");
    const state = rooms.stateOf(room) as RoomState;
    return encryption.encrypt(action, state, type, content).catch(async (error: unknown) => {
      if (isAnswer(error, 403)) await rooms.verify(room, signal).catch(beforeSending);
      return beforeSending(error);
    });
  }

  /** A 403 holds the room if the bot cannot post there at all. Otherwise this one request fails alone. */
  async function explained<T>(room: RoomId, signal: AbortSignal, request: Promise<T>): Promise<T> {
    try {
      return await request;
    } catch (error) {
      if (!isAnswer(error, 403)) throw error;
      await rooms.verify(room, signal).catch(beforeSending);
      if (!isRefusal(error)) throw error;
      throw new Failure("refused", `the bot is not allowed to do this in the room (${error.reason})`, {
        cure: "Raise the bot's power level there: pins, and deleting other people's messages, usually take 50.",
      });
    }
  }

  async function put(target: string, body: Content, { room, signal }: Action): Promise<Sent> {
    const { event_id: id } = await explained(room, signal, api.put(target, sentSchema, { body, signal }));
    return { id };
  }

  return {
    isEncrypted,
    explained,
    /** The action's key is the transaction id, so the server answers a repeat with the first event. */
    async send(type: string, content: Content, action: Action): Promise<Sent> {
      const { room, key, signal } = action;
      // All of a reaction is its relation, which is never encrypted.
      const encrypts = (await isEncrypted(room, signal)) && type !== "m.reaction";
      const body = encrypts ? await encrypt(type, content, action) : content;
      echoes.sending(key);
      const target = path`/v3/rooms/${room}/send/${encrypts ? ENCRYPTED : type}/${key}`;
      return put(target, { ...body, [MARKER]: key }, action);
    },

    /** Sends as the author's own user. Undefined when the bot must speak, as it always must in an encrypted room. */
    async sendAs(author: Attribution, type: string, content: Content, action: Action): Promise<Sent | undefined> {
      const { room, key, signal } = action;
      if (!ghosts || rooms.stateOf(room)?.encrypted) return undefined;
      return ghosts.actAs(author, action, async (user) => {
        if (await isEncrypted(room, signal)) return undefined;
        echoes.sending(key);
        return ghosts.put(user, path`/v3/rooms/${room}/send/${type}/${key}`, { ...content, [MARKER]: key }, action);
      });
    },

    /** One action may redact several events, and Synapse tells transactions apart by their id alone. */
    async redact(target: MessageId, action: Action, ghost?: UserId): Promise<void> {
      const redaction = path`/v3/rooms/${action.room}/redact/${target}/${`${action.key}.${target.slice(1)}`}`;
      if (ghost && (await ghosts?.tryPut(ghost, redaction, action))) return;
      await put(redaction, {}, action);
    },

    async setState(type: string, content: Content, action: Action): Promise<void> {
      await put(path`/v3/rooms/${action.room}/state/${type}/`, content, action);
    },
  };
}

export type Sender = ReturnType<typeof createSender>;
