import { DeviceId, type OlmMachine, UserId } from "@matrix-org/matrix-sdk-crypto-wasm";
import { z } from "zod";
import type { Api } from "../api.ts";
import { Rejection } from "../errors.ts";
import { contentSchema } from "../schemas.ts";
import type { DeviceOwnership } from "./device-ownership.ts";
import type { Machine } from "./machine.ts";

const identitiesSchema = z.object({ master_keys: contentSchema.default({}) });
const keptSchema = z.tuple([z.string(), z.string(), z.string()]);

interface Parts {
  readonly api: Api;
  readonly machine: Machine;
  readonly ownership: DeviceOwnership;
}

/**
 * Signs the bot's device with the account's identity, and makes one only if the account has none. `kept` is the
 * identity that an earlier device of ours made. False when the identity is someone else's to use, or the server
 * wants a person to approve a new one.
 */
export async function crossSign(
  { api, machine, ownership }: Parts,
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
