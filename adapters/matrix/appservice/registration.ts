import { stringify } from "yaml";
import type { MatrixSettings } from "../settings.ts";
import { localpartOf, NAMESPACE } from "./ghost-ids.ts";

export type ServiceSettings = NonNullable<MatrixSettings["appservice"]>;

/** The service's own user may not sync, so the bot is another. */
export const botNameOf = ({ username }: MatrixSettings): string => username ?? `${NAMESPACE}bot`;

/** What the homeserver has to be told. `url` is where it reaches the account's routes. */
export function registrationFile({ username }: MatrixSettings, service: ServiceSettings, url: string | null): string {
  const literal = username && localpartOf(username).replace(/[^\w=/-]/g, "\\$&");
  const registration = {
    id: service.id,
    url,
    as_token: service.as_token,
    hs_token: service.hs_token,
    sender_localpart: `${NAMESPACE}service`,
    rate_limited: false,
    namespaces: {
      users: [
        { regex: `^@${NAMESPACE}.*$`, exclusive: true },
        ...(literal ? [{ regex: `^@${literal}:.*$`, exclusive: false }] : []),
      ],
      aliases: [],
      rooms: [],
    },
  };
  // Synapse reads YAML 1.1, in which more strings need quotes.
  return stringify(registration, { version: "1.1" });
}
