import { PLATFORMS } from "../../adapters/registry.ts";
import type { Row } from "../../adapters/webhook/shapes/widget.ts";
import { archivedBridges } from "../features/archive/expand.ts";
import { accountOf } from "../features/hooks/registry.ts";
import type { QuotaUse } from "../features/usage/usage.ts";
import { scrubbed } from "../lib/log/scrubber.ts";
import { latest } from "../lib/periods.ts";
import type { Declaration } from "../links/bridge.ts";
import { Directory } from "../links/directory.ts";
import { type LiveInstance, liveInstances } from "../operator/rpc.ts";
import { type StatusReport, statusReport } from "../operator/status.ts";
import type { Relay } from "../relay/relay.ts";
import { type Runner, StoreFailure } from "../store/db.ts";
import { widgetSnapshots } from "../store/hooks.ts";
import { ownerKey, storedLinks } from "../store/rooms.ts";
import { type Figures, figuresBy, NO_FIGURES } from "../store/usage.ts";
import type { Role } from "./gate.ts";
import type { Services } from "./services.ts";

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

export interface Widget {
  readonly id: string;
  readonly name: string;
  /** Its bridge, or its room. */
  readonly home: string;
  /** Its room's. */
  readonly title?: string;
  readonly updatedAt: number;
  readonly rows: readonly Row[];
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

/** The latest snapshot of each widget that the relay runs. */
async function currentWidgets(store: Runner, { accounts }: Declaration): Promise<Widget[]> {
  const found = await store.run(widgetSnapshots);
  const links = await store.run(storedLinks);
  const directory = new Directory(links);
  return found
    .filter(({ hook }) => accountOf(hook) in accounts)
    .map(({ hook: { id, name, bridge, owner, room }, updatedAt, rows }) => {
      const account = links.accounts.find((it) => ownerKey(it.identity) === owner)?.name;
      const { title } = directory.named(account ?? "", room ?? "");
      return { id, name, home: bridge ?? room ?? "", title, updatedAt, rows: rows as Row[] };
    });
}
