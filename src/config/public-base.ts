import type { Config } from "./schema.ts";

/** The address of the public routes, as far as the configuration tells. */
export function publicBase({ public_url, public_listen, listen }: Config["http"]): string {
  const { host, port } = public_listen ?? listen;
  return public_url ?? `http://${host.includes(":") ? `[${host}]` : host}:${port}`;
}
