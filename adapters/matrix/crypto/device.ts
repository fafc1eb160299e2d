import {
  CollectStrategy,
  DecryptionErrorCode,
  DecryptionSettings,
  DeviceId,
  DeviceLists,
  EncryptionSettings,
  HistoryVisibility,
  MegolmDecryptionError,
  type OlmMachine,
  RequestType,
  RoomId,
  ShieldStateCode,
  TrustRequirement,
  UserId,
} from "@matrix-org/matrix-sdk-crypto-wasm";
import { Mutex } from "async-mutex";
import { z } from "zod";
import { Failure } from "../../../src/envelope/failure.ts";
import { type Api, serialise } from "../api.ts";
import { Rejection } from "../errors.ts";
import type { RoomState } from "../room-state.ts";
import { type Content, contentSchema, type MatrixEvent, type Sync } from "../schemas.ts";
import { type DeviceOwnership, type DeviceParts, NEW_DEVICE } from "./device-ownership.ts";
import type { Unreadable } from "./encryption.ts";
import { type Machine, openMachine, userIds } from "./machine.ts";
import type { Seal } from "./seal.ts";

const VISIBILITIES = new Map([
  ["invited", HistoryVisibility.Invited],
  ["joined", HistoryVisibility.Joined],
  ["world_readable", HistoryVisibility.WorldReadable],
]);

/** With these, nothing shows that the key is the sender's own. Being unverified is no such doubt. */
const DOUBTS = new Map<ShieldStateCode | undefined, string>([
  [ShieldStateCode.MismatchedSender, "its key belongs to someone other than its sender"],
  [ShieldStateCode.UnknownDevice, "its key is from no known device of its sender"],
  [ShieldStateCode.AuthenticityNotGuaranteed, "its key did not come from its sender"],
]);

export type Decryption = { readonly payload: unknown } | Unreadable;

export interface Audience extends Pick<RoomState, "rotation" | "historyVisibility"> {
  readonly members: readonly string[];
}

/** The bot as a Matrix device with keys. Importing this loads the crypto library. */
export async function openDevice({ api, host }: DeviceParts, ownership: DeviceOwnership, seal: Seal) {
  const machine = await openMachine(api, host.state, ownership, seal);
  /** The library wants one exchange with the server at a time. Decrypting does not wait for it. */
  const mutex = new Mutex();
  /** The one-time keys that the server last said it has. */
  let knownSupply = "";
  let hasRequests = true;
  let hasLearnt = false;

  async function sendRequests(signal: AbortSignal): Promise<void> {
    hasRequests = false;
    try {
      for (const request of await machine.use((olm) => olm.outgoingRequests())) {
        await machine.send(request, signal);
        hasLearnt ||= request.type === RequestType.KeysQuery;
      }
    } catch (error) {
      hasRequests = true;
      throw error;
    }
  }

  return {
    /** Lets others encrypt for the device. Resolves with whether it is cross-signed. */
    publish(signal: AbortSignal): Promise<boolean> {
      return mutex.runExclusive(async () => {
        await sendRequests(signal);
        if ((await ownership.publishedFingerprint(signal)) === undefined) {
          throw new Failure("room", `the server has lost the keys of the bot's device ${ownership.device}`, {
            cure: NEW_DEVICE,
          });
        }
        const kept = seal.open(await host.state.get(ownership.rows.identity));
        return crossSign(api, machine, ownership, kept, signal);
      });
    },

    /** Tops up the one-time keys, and fetches changed devices. Resolves with whether any came since the last call. */
    async exchangeKeys(signal: AbortSignal): Promise<boolean> {
      if (hasRequests) await mutex.runExclusive(() => sendRequests(signal));
      const hadLearnt = hasLearnt;
      hasLearnt = false;
      return hadLearnt;
    },

    /** Commits the keys that a sync has brought. Resolves with whether it may have brought any. */
    async receive(sync: Sync): Promise<boolean> {
      const { device_one_time_keys_count: counts = {}, device_unused_fallback_key_types: fallbacks } = sync;
      const messages = sync.to_device?.events ?? [];
      const { changed = [], left = [] } = sync.device_lists ?? {};
      const supply = JSON.stringify([counts, fallbacks]);
      if (messages.length + changed.length + left.length === 0 && supply === knownSupply) return false;
      const take = (olm: OlmMachine, some: unknown[]): Promise<unknown> =>
        olm.receiveSyncChanges(
          serialise(some),
          new DeviceLists(userIds(changed), userIds(left)),
          new Map(Object.entries(counts)),
          fallbacks && new Set(fallbacks),
        );
      await machine.use(async (olm) => {
        try {
          await take(olm, messages);
        } catch {
          // Anyone can send the device a message, and one that the library cannot parse would come with every sync.
          for (const message of messages) {
            try {
              await take(olm, [message]);
            } catch {
              host.log.warn({}, "skipped a message to the bot's device that cannot be read");
            }
          }
        }
      });
      knownSupply = supply;
      hasRequests = true;
      return messages.length > 0;
    },

    /** Gives the room's key to those who lack it, after replacing it if someone who has it has left. */
    encrypt(room: string, audience: Audience, type: string, content: Content, signal: AbortSignal): Promise<Content> {
      const { members } = audience;
      return mutex.runExclusive(async () => {
        await machine.use((olm) => olm.updateTrackedUsers(userIds(members)));
        await sendRequests(signal);
        const claim = await machine.use((olm) => olm.getMissingSessions(userIds(members)));
        if (claim) await machine.send(claim, signal);
        const shares = await machine.use((olm) =>
          olm.shareRoomKey(new RoomId(room), userIds(members), settingsFor(audience)),
        );
        for (const share of shares) await machine.send(share, signal);
        return JSON.parse(await machine.use((olm) => olm.encryptRoomEvent(new RoomId(room), type, serialise(content))));
      });
    },

    /** Makes no request. */
    decrypt(room: string, event: MatrixEvent): Promise<Decryption> {
      return machine.use(async (olm) => {
        const decryption = await decrypt(olm, room, event);
        if ("why" in decryption && !decryption.isKeyless) {
          // The sender's devices may be all that is missing.
          await olm.updateTrackedUsers(userIds([event.sender]));
          hasRequests = true;
        }
        return decryption;
      });
    },

    close(): Promise<void> {
      return machine.close();
    },
  };
}

export type Device = Awaited<ReturnType<typeof openDevice>>;

async function decrypt(olm: OlmMachine, room: string, { unsigned: _, ...event }: MatrixEvent): Promise<Decryption> {
  try {
    const settings = new DecryptionSettings(TrustRequirement.Untrusted);
    const decrypted = await olm.decryptRoomEvent(JSON.stringify(event), new RoomId(room), settings);
    const why = DOUBTS.get(decrypted.shieldState(false).code);
    const decryption = why ? { why } : { payload: JSON.parse(decrypted.event) as unknown };
    decrypted.free();
    return decryption;
  } catch (error) {
    const code = error instanceof MegolmDecryptionError ? error.code : undefined;
    if (code === DecryptionErrorCode.MissingRoomKey)
      return { why: "its sender has not given the bot the key", isKeyless: true };
    if (code === DecryptionErrorCode.UnknownMessageIndex)
      return { why: "it was sent before the bot was given the key" };
    return { why: "it is damaged, or was not encrypted by its sender" };
  }
}

function settingsFor({ rotation, historyVisibility }: Audience): EncryptionSettings {
  const settings = new EncryptionSettings();
  settings.sharingStrategy = CollectStrategy.allDevices();
  settings.historyVisibility = VISIBILITIES.get(historyVisibility ?? "") ?? HistoryVisibility.Shared;
  if (rotation.rotation_period_msgs) settings.rotationPeriodMessages = BigInt(rotation.rotation_period_msgs);
  // In microseconds.
  if (rotation.rotation_period_ms) settings.rotationPeriod = BigInt(rotation.rotation_period_ms) * 1000n;
  return settings;
}

const identitiesSchema = z.object({ master_keys: contentSchema.default({}) });
const keptSchema = z.tuple([z.string(), z.string(), z.string()]);

/**
 * Signs the bot's device with the account's identity, and makes one only if the account has none. `kept` is the
 * identity that an earlier device of ours made. False when the identity is someone else's to use, or the server
 * wants a person to approve a new one.
 */
async function crossSign(
  api: Api,
  machine: Machine,
  ownership: DeviceOwnership,
  kept: unknown,
  signal: AbortSignal,
): Promise<boolean> {
  const { user, device, rows } = ownership;
  const query = await machine.use((olm) => olm.queryKeysForUsers([new UserId(user)]));
  const hasIdentity = Object.hasOwn(identitiesSchema.parse(await machine.send(query, signal)).master_keys, user);
  if (hasIdentity) {
    const published = await machine.use((olm) => olm.getDevice(new UserId(user), new DeviceId(device)));
    if (published?.isCrossSignedByOwner()) return true;
    if (!(await machine.use((olm) => holdsIdentity(olm, kept)))) return false;
  }
  const requests = await machine.use(async (olm, store) => {
    const made = await olm.bootstrapCrossSigning(false);
    const keys = await olm.exportCrossSigningKeys();
    store.include(rows.identity, [keys?.masterKey, keys?.self_signing_key, keys?.userSigningKey]);
    return made;
  });
  if (!hasIdentity) {
    try {
      const body = JSON.parse(requests.uploadSigningKeysRequest.body) as object;
      await api.post("/v3/keys/device_signing/upload", contentSchema, { body, signal });
    } catch (error) {
      // The 401 that asks for a person's approval has no code.
      if (error instanceof Rejection && error.status < 500 && error.outage !== "certain") return false;
      throw error;
    }
  }
  await machine.send(requests.uploadSignaturesRequest, signal);
  return true;
}

/** The library drops, and refuses to import, private keys that do not match the identity on the server. */
async function holdsIdentity(olm: OlmMachine, kept: unknown): Promise<boolean> {
  const keys = keptSchema.safeParse(kept).data;
  if (keys) await olm.importCrossSigningKeys(...keys).catch(() => {});
  const { hasMaster, hasSelfSigning, hasUserSigning } = await olm.crossSigningStatus();
  return hasMaster && hasSelfSigning && hasUserSigning;
}
