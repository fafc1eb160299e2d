/** What the file sets for the relay, in ms and bytes. A reload changes it in place, so read it at each use. */
export interface Settings {
  readonly files: Readonly<Record<"max_size" | "hold" | "wait" | "spool_size", number>>;
  readonly delivery: DeliverySettings;
  readonly catch_up: Readonly<Record<"wait" | "interval" | "window", number>>;
  readonly retention: Readonly<Record<"mappings" | "failures", number>>;
  readonly webhooks: { readonly max_attachments: number };
  readonly commands: {
    readonly enabled: boolean;
    readonly unlinked_rooms: boolean;
    readonly webhooks: "admins" | "anyone" | "nobody";
  };
  /** One person's user ids, by account. */
  readonly people: readonly Readonly<Record<string, string>>[];
}

export interface DeliverySettings {
  readonly retry_min: number;
  readonly retry_max: number;
  readonly step_aside_after: number;
  readonly give_up_after: number;
  readonly alert_after: number;
  readonly max_parts: number;
  readonly late_after: number;
  readonly time_zone: string;
  readonly tally_delay: number;
}
