import { z } from "zod";
import { Failure } from "../../../src/envelope/failure.ts";
import type { Host } from "../../../src/envelope/host.ts";
import type { Api } from "../api.ts";
import { lenient } from "../schemas.ts";
import type { Session } from "../session.ts";
import type { MatrixSettings } from "../settings.ts";
import { type Seal, sealFrom } from "./seal.ts";

const SECRET_FILE = "encryption-secret";

export const NEW_DEVICE =
  "Start as a new device: give the account an access_token from a fresh login that nothing else uses or, " +
  "with a password, sign the bot's chatspan session out. See docs/encryption.md.";

const deviceSchema = lenient(z.object({ keys: z.record(z.string(), z.string()) }));
const deviceKeysSchema = z.object({ device_keys: z.record(z.string(), z.record(z.string(), deviceSchema)) });

export interface DeviceParts {
  readonly api: Api;
  readonly host: Host;
  readonly session: Session;
  readonly settings: MatrixSettings;
}

/** Where one device's keys are kept, and whether they can be used. It loads no crypto library. */
export function deviceOwnership({ api, host, session, settings }: DeviceParts) {
  const { user, device = "" } = session;
  /** The names of rows in the account's state. Another device has other rows, so no key is ever replaced. */
  const rows = {
    fingerprint: `${user} device ${device}`,
    keys: `${user} keys ${encodeURIComponent(device)} `,
    identity: `${user} cross-signing`,
  };

  /** Throws unless the device's keys open, or it is free to get some. Changes nothing. */
  async function check(signal: AbortSignal): Promise<Seal | undefined> {
    if (device === "") {
      throw new Failure("room", "the access token belongs to no device, and encryption needs one", {
        cure: NEW_DEVICE,
      });
    }
    const sealed = await host.state.get(rows.fingerprint);
    const secret = settings.encryption_secret ?? (await host.secrets?.find(SECRET_FILE));
    const seal = secret === undefined ? undefined : await sealFrom(secret, user);
    const ours = seal?.open(sealed);
    // The sync must stop too, since the server forgets the room keys that it has handed over.
    if (sealed !== undefined && ours === undefined) {
      const fault = seal ? "was not the one used for" : "is missing, and is needed for";
      throw new Failure("account", `the encryption secret ${fault} the keys in the database`, {
        cure:
          `Set encryption_secret as it was, or to what is in data_dir/${SECRET_FILE} where the keys were made. ` +
          "Every instance needs the same one. If it is lost, see docs/encryption.md.",
      });
    }
    const published = await publishedFingerprint(signal);
    if (published !== undefined && published !== ours) {
      const reason = `the bot's device ${device} has encryption keys on the server that this database does not hold`;
      throw new Failure("room", reason, { cure: NEW_DEVICE });
    }
    return seal;
  }

  /** The device's signing key, as the server tells it to others. */
  async function publishedFingerprint(signal: AbortSignal): Promise<string | undefined> {
    const answer = await api.call(deviceKeysSchema, { signal }, (client) => client.downloadKeysForUsers([user]));
    return answer.device_keys[user]?.[device]?.keys[`ed25519:${device}`];
  }

  return {
    user,
    device,
    rows,
    check,
    publishedFingerprint,
    async hasKeys(): Promise<boolean> {
      return (await host.state.get(rows.fingerprint)) !== undefined;
    },

    /** As `check`, but it generates the secret if there is none. */
    async unlock(signal: AbortSignal): Promise<Seal> {
      if (!host.secrets && settings.encryption_secret === undefined) {
        throw new Failure("room", "there is no secret to encrypt the keys with", { cure: "Set encryption_secret." });
      }
      return (await check(signal)) ?? sealFrom((await host.secrets?.generate(SECRET_FILE)) as string, user);
    },
  };
}

export type DeviceOwnership = ReturnType<typeof deviceOwnership>;
