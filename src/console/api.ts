import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { archivedBridges } from "../features/archive/expand.ts";
import { RANGES, trafficCsv, trafficReport, usageCsv, usageReport } from "../features/usage/reports.ts";
import { scrubbed } from "../lib/log/scrubber.ts";
import {
  type Destination,
  destinations,
  listFailures,
  settleFailures,
  type Undelivered,
} from "../operator/failures.ts";
import { type FoundRoom, findRoom } from "../operator/find-room.ts";
import { aboutQueued, aboutUndelivered } from "../operator/listing.ts";
import { listQueue, type QueueListing, skipQueued } from "../operator/queue.ts";
import { searchArchive } from "../store/archive.ts";
import { auditPage } from "../store/audit.ts";
import { type Gate, type Person, Refusal, type Role, valid } from "./gate.ts";
import { currentInstances, currentStatus, overview, workingRelay } from "./overview.ts";
import type { Services } from "./services.ts";
import { readMessageReference, traceMessages } from "./trace.ts";

const FAILURES_PER_PAGE = 100;
const MOST_QUEUED_LISTED = 1000;

export interface FailurePage {
  readonly failures: readonly Undelivered[];
  /** The rooms into which they can be retried. */
  readonly destinations: readonly Destination[];
  /** Asks for the page of newer ones. */
  readonly next?: number;
}

const words = z
  .string()
  .min(1)
  .max(600)
  .regex(/^[^\0]*$/, "must not hold NUL");
const whole = z.coerce.number().int().nonnegative();
const month = z.string().regex(/^2\d{3}-(0[1-9]|1[0-2])$/, "write a year and a month, as YYYY-MM");
const format = z.enum(["json", "csv"]).default("json");

const flag = z.stringbool().default(false);
const ids = z.array(z.int()).min(1);
const choice = z.union([z.literal("all"), ids], 'give a list of ids, or "all"');

const inputs = {
  queue: z.object({ room: words.optional(), limit: whole.min(1).max(MOST_QUEUED_LISTED).default(100), text: flag }),
  skip: z.xor([z.object({ ids }), z.object({ room: words })], 'give either a list of "ids", or a "room"'),
  failures: z.object({ after: whole.optional(), text: flag }),
  retry: z.object({ ids: choice, to: words.optional() }),
  drop: z.object({ ids: choice }),
  trace: z.object({ q: words }),
  traffic: z.object({
    range: z.enum(Object.keys(RANGES) as (keyof typeof RANGES)[]).default("day"),
    bridge: words.optional(),
    platform: words.optional(),
    format,
  }),
  usage: z.object({ month: month.optional(), format }),
  search: z.object({
    q: words.optional(),
    bridge: words.optional(),
    author: words.optional(),
    from: whole.optional(),
    to: whole.optional(),
    offset: whole.default(0),
  }),
  audit: z.object({ before: whole.optional() }),
};

type Handler = (request: FastifyRequest, person: Person, reply: FastifyReply) => Promise<unknown>;

const asCsv = (reply: FastifyReply, name: string, csv: string): FastifyReply =>
  reply
    .type("text/csv; charset=utf-8")
    .header("content-disposition", `attachment; filename="chatspan-${name}.csv"`)
    .send(csv);

function mayRead({ role }: Person): void {
  if (role !== "admin") throw new Refusal(403, "only an admin may read messages");
}

export function apiRoutes(app: FastifyInstance, gate: Gate, services: Services): void {
  const { instance, store, usage, clock, log } = services;

  /** The only way in which a route is added, so that none can lack a role. */
  function route(method: "get" | "post", path: string, role: Role, answer: Handler): void {
    app[method](`/api/${path}`, async (request, reply) => answer(request, await gate.admit(request, role), reply));
  }

  route("get", "status", "viewer", () => currentStatus(services));

  route("get", "overview", "viewer", (_request, person) => overview(services, person.role));

  const untilBroken = (): AbortSignal => workingRelay(services).store.broken;
  const roomNamed = (written: string): Promise<FoundRoom> => findRoom(store, written, untilBroken());

  route("get", "queue", "viewer", async (request, person): Promise<QueueListing> => {
    const { room, limit, text } = valid(inputs.queue, request.query);
    if (text) mayRead(person);
    const roomId = room === undefined ? undefined : (await roomNamed(room)).number;
    const listing = await listQueue(store, { roomId, limit, text }, await currentInstances(services), untilBroken());
    const read = text ? listing.deliveries.map(({ id }) => id) : [];
    if (read.length > 0) await gate.note(request, person, "read", aboutQueued(read));
    return scrubbed(listing, log.scrub);
  });

  route("post", "queue/skip", "admin", async (request, person) => {
    const wanted = valid(inputs.skip, request.body);
    const selection = "ids" in wanted ? wanted : { roomId: (await roomNamed(wanted.room)).number };
    const { done, attempted, unknown } = await skipQueued(store, selection);
    if (unknown.length > 0) throw new Refusal(404, `not in a queue: ${unknown.join(", ")}`);
    if (done.length > 0) await gate.note(request, person, "skip", aboutQueued(done));
    return { done, attempted };
  });

  route("get", "failures", "viewer", async (request, person): Promise<FailurePage> => {
    const { after, text } = valid(inputs.failures, request.query);
    if (text) mayRead(person);
    const found = await listFailures(store, { after, text, limit: FAILURES_PER_PAGE + 1 });
    const failures = found.slice(0, FAILURES_PER_PAGE);
    if (text && failures.length > 0)
      await gate.note(request, person, "read", aboutUndelivered(failures.map(({ id }) => id)));
    const next = found.length > FAILURES_PER_PAGE ? failures.at(-1)?.id : undefined;
    return scrubbed({ failures, destinations: await destinations(store, failures), next }, log.scrub);
  });

  for (const action of ["retry", "drop"] as const) {
    route("post", `failures/${action}`, "admin", async (request, person) => {
      const { ids, to } = valid<z.infer<typeof inputs.retry>>(inputs[action], request.body);
      const target = to === undefined ? undefined : await roomNamed(to);
      const { unknown, ...outcome } = await settleFailures(store, action, ids, target);
      if (unknown.length > 0) throw new Refusal(404, `not among the undelivered messages: ${unknown.join(", ")}`);
      if (outcome.done.length > 0) await gate.note(request, person, action, aboutUndelivered(outcome.done, target));
      return outcome;
    });
  }

  route("get", "trace", "viewer", async (request) => {
    const reference = readMessageReference(valid(inputs.trace, request.query).q);
    return scrubbed(await traceMessages(store, reference), log.scrub);
  });

  route("get", "traffic", "viewer", async (request, _person, reply) => {
    const { format, ...query } = valid(inputs.traffic, request.query);
    await usage.meter.flush();
    const report = await trafficReport(store, query, clock.now());
    return format === "csv" ? asCsv(reply, `traffic-${query.range}`, trafficCsv(report)) : report;
  });

  route("get", "usage", "viewer", async (request, _person, reply) => {
    const { month, format } = valid(inputs.usage, request.query);
    await usage.meter.flush();
    const report = await usageReport(store, instance.config.bridges, month ? Date.parse(month) : clock.now());
    return format === "csv" ? asCsv(reply, `usage-${report.month}`, usageCsv(report)) : report;
  });

  route("get", "search", "admin", async (request, person) => {
    const search = valid(inputs.search, request.query);
    const findings = await store.run(searchArchive(search, archivedBridges(instance.config)));
    const scope = `${search.bridge ?? "all bridges"}${search.author ? `, by ${search.author}` : ""}`;
    await gate.note(request, person, "search", `${findings.hits.length} shown from ${scope}`);
    return findings;
  });

  route("get", "audit", "admin", (request) => store.run(auditPage(valid(inputs.audit, request.query).before)));
}
