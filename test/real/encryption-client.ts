// A person's Matrix client, run as a process: the stock SDK with its own sync loop and crypto, and nothing of ours.

import { Attachment, EncryptedAttachment } from "@matrix-org/matrix-sdk-crypto-wasm";
import { ClientEvent, createClient, MatrixEvent } from "matrix-js-sdk";
import type { CryptoBackend } from "matrix-js-sdk/lib/common-crypto/CryptoBackend.js";

const [baseUrl, userId, password] = process.argv.slice(2) as [string, string, string];

/** While this is a list, room keys are put in it and not sent. */
let delayed: Parameters<typeof fetch>[] | undefined;

async function fetchFn(...request: Parameters<typeof fetch>) {
  if (!delayed || !String(request[0]).includes("/sendToDevice/")) return fetch(...request);
  delayed.push(request);
  return Response.json({});
}

const identifier = { type: "m.id.user", user: userId } as const;
const login = await createClient({ baseUrl }).loginRequest({ type: "m.login.password", identifier, password });
const client = createClient({ baseUrl, userId, deviceId: login.device_id, accessToken: login.access_token, fetchFn });
await client.initRustCrypto({ useIndexedDB: false });
const crypto = client.getCrypto()!;
await client.startClient({ initialSyncLimit: 100 });
await new Promise((resolve) => client.once(ClientEvent.Sync, resolve));

const commands = {
  makeIdentity: () => crypto.bootstrapCrossSigning({}),
  /** From then on the client follows the members' devices. */
  startTyping: (room) => crypto.prepareToEncrypt(client.getRoom(room)!),
  encrypts: (room) => crypto.isEncryptionEnabledInRoom(room),
  send: async (room, content) => (await client.sendMessage(room, content)).event_id,
  /** Encrypts even what a client never would. */
  async sendEncrypted(room, type, content) {
    const event = new MatrixEvent({ room_id: room, type, content });
    await (crypto as never as CryptoBackend).encryptEvent(event, client.getRoom(room)!);
    await client.sendEvent(room, event.getWireType() as never, event.getWireContent() as never);
  },

  rotate: (room) => crypto.forceDiscardSession(room),

  async delayKeys(room) {
    await crypto.forceDiscardSession(room);
    delayed = [];
  },

  async releaseKeys() {
    const requests = delayed!;
    delayed = undefined;
    for (const [url, init] of requests) await fetch(url, { ...init, signal: undefined });
  },

  /** The devices of a user that the client has heard of, and whether their owner has signed each. */
  async devicesOf(user) {
    const devices = [...((await crypto.getUserDeviceInfo([user])).get(user)?.keys() ?? [])];
    return Promise.all(devices.map(async (id) => (await crypto.getDeviceVerificationStatus(user, id))?.signedByOwner));
  },

  /** The event's content once decrypted, or null. */
  async read(raw) {
    const event = client.getEventMapper({ decrypt: false })(raw);
    await client.decryptEventIfNeeded(event, { emit: false });
    if (event.isDecryptionFailure()) await event.attemptDecryption(crypto as never);
    return event.isDecryptionFailure() ? null : { ...event.getOriginalContent(), ...relationOf(raw) };
  },

  async upload(bytes) {
    const attachment = Attachment.encrypt(bytes);
    const key = JSON.parse(attachment.mediaEncryptionInfo!);
    return { ...key, url: (await client.uploadContent(Buffer.from(attachment.encryptedData))).content_uri };
  },

  decryptFile: (bytes, file) => Attachment.decrypt(new EncryptedAttachment(bytes, JSON.stringify(file))),
};

const relationOf = ({ content }) => content["m.relates_to"] && { "m.relates_to": content["m.relates_to"] };

process.on("disconnect", () => process.exit());
process.on("message", async ({ id, command, args }) => {
  try {
    process.send!({ id, result: await commands[command](...args) });
  } catch (error) {
    process.send!({ id, error: String(error) });
  }
});
process.send!("ready");
