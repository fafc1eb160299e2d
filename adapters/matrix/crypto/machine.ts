import {
  DeviceId,
  initAsync,
  OlmMachine,
  type OutgoingRequest,
  RequestType,
  StoreHandle,
  ToDeviceRequest,
  UserId,
} from "@matrix-org/matrix-sdk-crypto-wasm";
import { Mutex } from "async-mutex";
import { Failure, isFailure } from "../../../src/envelope/failure.ts";
import type { AccountState } from "../../../src/envelope/host.ts";
import { type Api, path, SILENT } from "../api.ts";
import { type Content, contentSchema } from "../schemas.ts";
import type { DeviceOwnership } from "./device-ownership.ts";
import { createKeyStore, type KeyStore } from "./key-store.ts";
import type { Seal } from "./seal.ts";

const ENDPOINTS = new Map([
  [RequestType.KeysUpload, "/v3/keys/upload"],
  [RequestType.KeysQuery, "/v3/keys/query"],
  [RequestType.KeysClaim, "/v3/keys/claim"],
  [RequestType.SignatureUpload, "/v3/keys/signatures/upload"],
]);

/** The library takes over the ids that it is given, so each call needs new ones. */
export const userIds = (users: readonly string[]): UserId[] =>
  users.flatMap((user) => {
    try {
      return new UserId(user);
    } catch {
      return [];
    }
  });

/**
 * The crypto library's state machine, made durable: nothing that it works out is used before it is committed.
 * Opening it creates the device's keys if it has none.
 */
export async function openMachine(api: Api, state: AccountState, { user, device, rows }: DeviceOwnership, seal: Seal) {
  await initAsync();
  const store = createKeyStore(state, seal, rows.keys);
  const handle = await store.open(() => StoreHandle.open("chatspan", undefined, SILENT));
  const olm = await OlmMachine.initFromStore(new UserId(user), new DeviceId(device), handle, SILENT);
  handle.free();
  // Only the bot's other devices would answer, or ask.
  olm.roomKeyRequestsEnabled = false;
  olm.roomKeyForwardingEnabled = false;
  // Members may have changed their devices while no sync was telling.
  await olm.markAllTrackedUsersAsDirty();
  store.include(rows.fingerprint, olm.identityKeys.ed25519.toBase64());
  await store.save();

  const mutex = new Mutex();
  let isClosed = false;

  /** Resolves once whatever `work` has changed is committed. */
  function use<T>(work: (olm: OlmMachine, store: KeyStore) => Promise<T> | T): Promise<T> {
    return mutex.runExclusive(async () => {
      if (isClosed) throw new Failure("retry", "the connection was closed", { outage: "likely" });
      const result = await work(olm, store);
      await store.save();
      return result;
    });
  }

  async function exchange(request: OutgoingRequest, signal: AbortSignal): Promise<Content> {
    const options = { body: JSON.parse(request.body) as object, signal };
    if (request instanceof ToDeviceRequest) {
      return api.put(path`/v3/sendToDevice/${request.event_type}/${request.txn_id}`, contentSchema, options);
    }
    const endpoint = ENDPOINTS.get(request.type);
    if (!endpoint) throw new Error(`The crypto library asked for a ${RequestType[request.type]} request.`);
    return api.post(endpoint, contentSchema, options);
  }

  return {
    use,
    /** Makes one of the library's requests, and tells it the answer. */
    async send(request: OutgoingRequest, signal: AbortSignal): Promise<Content> {
      const { id, type } = request;
      const answer = await exchange(request, signal).catch((error: unknown) => {
        // It is no fault of the message that happens to be waiting.
        if (!isFailure(error, "refused", "gone")) throw error;
        throw new Failure("room", `encryption keys cannot be exchanged: ${error.reason}`);
      });
      if (id !== undefined) await use((olm) => olm.markRequestAsSent(id, type, JSON.stringify(answer)));
      return answer;
    },

    close(): Promise<void> {
      isClosed = true;
      return mutex.runExclusive(() => olm.close());
    },
  };
}

export type Machine = Awaited<ReturnType<typeof openMachine>>;
