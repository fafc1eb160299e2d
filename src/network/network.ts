import { readFileSync } from "node:fs";
import { Agent as HttpAgent } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import { rootCertificates } from "node:tls";
import { Agent } from "undici";
import type { Network } from "../envelope/host.ts";

export interface NetworkSettings {
  readonly ca_file?: string;
  readonly proxy?: string;
}

export function createNetwork(
  settings: NetworkSettings,
  _env: NodeJS.ProcessEnv,
): Network & { close(): Promise<void> } {
  const tls = settings.ca_file ? { ca: [...rootCertificates, readFileSync(settings.ca_file, "utf8")] } : {};
  const dispatcher = new Agent({ connect: tls });
  return {
    dispatcher,
    fetch: (input, init) => fetch(input, { ...init, dispatcher } as unknown as RequestInit),
    socketAgent: (url) => (/^(wss|https):/.test(url) ? new HttpsAgent(tls) : new HttpAgent()),
    close: () => dispatcher.destroy(),
  };
}
