import { PLATFORMS } from "../../adapters/registry.ts";
import { archivedBridges } from "../features/archive/expand.ts";
import type { QuotaUse } from "../features/usage/usage.ts";
import { scrubbed } from "../lib/log/scrubber.ts";
import { latest } from "../lib/periods.ts";
import { type LiveInstance, liveInstances } from "../operator/rpc.ts";
import { type StatusReport, statusReport } from "../operator/status.ts";
import type { Relay } from "../relay/relay.ts";
import { StoreFailure } from "../store/db.ts";
import { type Figures, figuresBy, NO_FIGURES } from "../store/usage.ts";
import type { Role } from "./access/gate.ts";
import type { Services } from "./services.ts";
import { currentWidgets, type Widget } from "./widgets.ts";

export interface Overview {
  /** `hasLinks` is whether a link to one of its messages can be traced. */
  readonly platforms: readonly { name: string; title: string; colour: string; hasLinks: boolean }[];
  readonly status: StatusReport;
  readonly lastHour: Figures;
  /** Messages in the last hour, for each bridge that had any. */
  readonly activity: readonly (readonly [bridge: string, messages: number])[];
  readonly quotas: readonly QuotaUse[];
  /** The bridges that keep one. */
  readonly archives: readonly string[];
  /** A widget is a message in its rooms, so a viewer gets none. */
  readonly widgets: readonly Widget[];
}

export function workingRelay({ instance }: Services): Relay {
  const { relay } = instance;
  if (!relay) throw new StoreFailure(instance.storeTrouble());
  return relay;
}

export function currentInstances(services: Services): Promise<LiveInstance[]> {
  const relay = workingRelay(services);
  return liveInstances(services.store, relay.store.broken, relay);
}

export async function currentStatus(services: Services): Promise<StatusReport> {
  const { setup } = workingRelay(services);
  return scrubbed(await statusReport(setup, services.store, await currentInstances(services)), services.log.scrub);
}

export async function overview(services: Services, role: Role): Promise<Overview> {
  const { instance, store, usage, clock } = services;
  const { bridges } = instance.config;
  const status = await currentStatus(services);
  await usage.meter.flush();
  const hour = latest(60, "minute", clock.now());
  const byBridge = await store.run(figuresBy("bridge", hour));
  return {
    platforms: PLATFORMS.map(({ name, title, colour, readLink }) => ({ name, title, colour, hasLinks: !!readLink })),
    status,
    lastHour: (await store.run(figuresBy("grain", hour))).get(hour.grain) ?? NO_FIGURES,
    activity: [...byBridge].map(([bridge, { messages }]) => [String(bridge), messages]),
    quotas: await usage.quotaUses(),
    archives: archivedBridges({ bridges }),
    widgets: role === "admin" ? await currentWidgets(store, workingRelay(services).setup) : [],
  };
}
