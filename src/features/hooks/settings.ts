import { z } from "zod";
import type { Receiver } from "../../../adapters/webhook/settings.ts";
import type { LinksFile } from "../../links/bridge.ts";

export const hookName = z
  .string()
  .regex(/^[^/\p{C}\p{Zl}\p{Zp}]{1,60}$/u, "use up to 60 characters on one line, without slashes");

type Named = { readonly name: string; readonly token: string };

/** A bridge's `hooks`. */
export interface Section {
  readonly incoming: readonly (Named & { readonly secret?: string; readonly mass_mentions: boolean })[];
  readonly widgets: readonly (Named & { readonly enabled: boolean })[];
  readonly outgoing: readonly Omit<Receiver, "bridge" | "timeoutMs">[];
}

/** The file's `webhooks`, in ms and bytes. */
export type Limits = Readonly<
  Record<
    "posts_per_minute" | "widget_posts_per_minute" | "requests_per_minute" | "max_size" | "max_attachments" | "timeout",
    number
  >
> & { readonly allow_addresses: readonly string[] };

/** As much of the configuration as concerns hooks. */
export interface HooksFile extends LinksFile<{ readonly hooks: Section }> {
  readonly webhooks: Limits;
}
