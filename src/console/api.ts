import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { listFailures, settleFailures, type Undelivered } from "../operator/failures.ts";
import { scrubbed } from "../operator/scrubbed.ts";
import type { Gate, Person, Role } from "./access/gate.ts";
import { archivedBridges } from "./archive/expand.ts";
import { searchArchive } from "./archive/search.ts";
import { aboutUndelivered, auditPage } from "./audit.ts";
import { currentStatus, overview } from "./overview.ts";
import { Refusal, valid } from "./refusal.ts";
import type { Services } from "./services.ts";
import { readClue } from "./trace/clue.ts";
import { traceMessages } from "./trace/trace.ts";
import { RANGES, trafficCsv, trafficReport, usageCsv, usageReport } from "./usage/reports.ts";

const FAILURES_PER_PAGE = 100;

export interface FailurePage {
  readonly failures: readonly Undelivered[];
  /** Asks for the page of newer ones. */
  readonly next?: number;
}

const words = z
  .string()
  .min(1)
  .max(600)
  .regex(/^[^\0]*$/, "must not hold NUL");
const whole = z.coerce.number().int().nonnegative();
const format = z.enum(["json", "csv"]).default("json");

const inputs = {
  failures: z.object({ after: whole.optional(), text: z.stringbool().default(false) }),
  choice: z.object({ ids: z.union([z.literal("all"), z.array(z.int()).min(1)], 'give a list of ids, or "all"') }),
  trace: z.object({ q: words }),
  traffic: z.object({
    range: z.enum(Object.keys(RANGES) as (keyof typeof RANGES)[]).default("day"),
    bridge: words.optional(),
    platform: words.optional(),
    format,
  }),
  usage: z.object({
    month: z
      .string()
      .regex(/^2\d{3}-(0[1-9]|1[0-2])$/, "write a year and a month, as YYYY-MM")
      .optional(),
    format,
  }),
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

export function apiRoutes(app: FastifyInstance, gate: Gate, services: Services): void {
  const { instance, store, meter, clock, log } = services;

  /** The only way in which a route is added, so that none can lack a role. */
  function route(method: "GET" | "POST", path: string, role: Role, answer: Handler): void {
    app.route({
      method,
      url: `/api/${path}`,
      handler: async (request, reply) => answer(request, await gate.admit(request, role), reply),
    });
  }

  route("GET", "status", "viewer", () => currentStatus(services));

  route("GET", "overview", "viewer", (_request, person) => overview(services, person.role));

  route("GET", "failures", "viewer", async (request, person): Promise<FailurePage> => {
    const { after, text } = valid(inputs.failures, request.query);
    if (text && person.role !== "admin") throw new Refusal(403, "only an admin may read messages");
    const found = await listFailures(store, { after, text, limit: FAILURES_PER_PAGE + 1 });
    const failures = scrubbed(found.slice(0, FAILURES_PER_PAGE), log.scrub);
    if (text && failures.length > 0)
      await gate.note(request, person, "read", aboutUndelivered(failures.map(({ id }) => id)));
    return { failures, next: found.length > FAILURES_PER_PAGE ? failures.at(-1)?.id : undefined };
  });

  for (const action of ["retry", "drop"] as const) {
    route("POST", `failures/${action}`, "admin", async (request, person) => {
      const { done, unknown, unlinked } = await settleFailures(store, action, valid(inputs.choice, request.body).ids);
      if (unknown.length > 0) throw new Refusal(404, `not among the undelivered messages: ${unknown.join(", ")}`);
      if (done.length > 0) await gate.note(request, person, action, aboutUndelivered(done));
      return { done, unlinked };
    });
  }

  route("GET", "trace", "viewer", async (request) => {
    const clue = readClue(valid(inputs.trace, request.query).q);
    return scrubbed(await store.run(traceMessages(clue)), log.scrub);
  });

  route("GET", "traffic", "viewer", async (request, _person, reply) => {
    const { format, ...query } = valid(inputs.traffic, request.query);
    await meter.flush();
    const report = await store.run(trafficReport(query, clock.now()));
    return format === "csv" ? asCsv(reply, `traffic-${query.range}`, trafficCsv(report)) : report;
  });

  route("GET", "usage", "viewer", async (request, _person, reply) => {
    const { month, format } = valid(inputs.usage, request.query);
    await meter.flush();
    const report = await store.run(usageReport(instance.config.bridges, month ? Date.parse(month) : clock.now()));
    return format === "csv" ? asCsv(reply, `usage-${report.month}`, usageCsv(report)) : report;
  });

  route("GET", "search", "admin", async (request, person) => {
    const search = valid(inputs.search, request.query);
    const findings = await store.run(searchArchive(search, archivedBridges(instance.config)));
    const scope = `${search.bridge ?? "all bridges"}${search.author ? `, by ${search.author}` : ""}`;
    await gate.note(request, person, "search", `${findings.hits.length} shown from ${scope}`);
    return findings;
  });

  route("GET", "audit", "admin", (request) => store.run(auditPage(valid(inputs.audit, request.query).before)));
}
