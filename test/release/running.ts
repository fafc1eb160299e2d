import type { Fault } from "../simulators/world.ts";
import { until } from "../support/until.ts";
import { small } from "./cases/case.ts";
import { HOOK, WIDGET } from "./cases/hooks.ts";
import type { Installation } from "./installation.ts";
import type { reopen } from "./story.ts";

const GITHUB_ISSUE = {
  action: "opened",
  repository: { full_name: "a/b" },
  sender: { login: "ana" },
  issue: { number: 1, title: "Crash" },
};

const PAGES = ["/healthz", "/readyz", "/readyz/store", "/metrics", "/", "/auth/session", "/avatar/unknown"];
const REPORTS = [
  "status",
  "overview",
  "failures?text=true",
  "trace?q=MESSAGE",
  "traffic?range=hour",
  "traffic?format=csv",
  "usage",
  "usage?format=csv",
  "search?q=unheard",
  "audit",
];

/** In order, each with its body and headers. Capitals stand for what is known only when they are made. */
const REQUESTS: [string, object?, object?][] = [
  ...PAGES.map((path) => [`GET ${path}`]),
  ...REPORTS.map((path) => [`GET /api/${path}`]),
  ["GET /api/status", undefined, { authorization: "Bearer wrong" }],
  ["POST /api/failures/retry", { ids: [1] }],
  ["POST /api/failures/drop", { ids: "all" }],
  ["POST /api/failures/retry", { ids: "all" }],
  ["POST /auth/session", { token: "TOKEN" }, { "x-chatspan": "console" }],
  ["DELETE /auth/session", {}, { "x-chatspan": "console" }],
  ["POST HOOK?wait=true", { content: "posted" }],
  ["PATCH HOOK/messages/POST", { text: "edited" }],
  ["DELETE HOOK/messages/POST"],
  ["POST HOOK", { files: 7 }],
  ["POST HOOK/slack", { text: "posted" }],
  ["POST HOOK/github", GITHUB_ISSUE, { "x-github-event": "issues" }],
  ["POST HOOK/jira", { webhookEvent: "sprint_started", sprint: { name: "One" } }],
  ["POST HOOK/telegram", { update_id: 1, message: { message_id: 1, chat: { id: 5 }, text: "posted" } }],
  ["POST /hook/unknown", { text: "posted" }],
  ["POST WIDGET", { rows: [{ kind: "text", label: "Branch", value: "main" }] }],
  ["POST /widget/unknown", {}],
  ["POST /matrix/ghosts/_matrix/app/v1/ping", {}, { authorization: "Bearer HS_TOKEN" }],
  ["PUT /matrix/ghosts/_matrix/app/v1/transactions/1", { events: [] }, { authorization: "Bearer HS_TOKEN" }],
];

const COMMANDS = [
  "status",
  "check",
  "rooms team",
  "failed list --text",
  "hooks list",
  "hooks create surveyed --bridge case0",
  "hooks rotate surveyed",
];

/** Routes, metrics and JSON fields of a daemon that has gone on with a fixture. It leaves its traces in the rooms. */
export async function surveyRunning({ installation, platforms, scenes }: Awaited<ReturnType<typeof reopen>>) {
  const message = await meetEveryOutcome(installation, scenes["old messages are edited, deleted and answered"]);
  const lines = [
    ...metricsIn(await (await installation.request("GET", "/metrics")).text()),
    ...platforms.receiver.heard.flatMap((event) => fieldsOf(event, `field outgoing ${event.event} `)),
  ];
  for (const command of COMMANDS) {
    const { stdout } = await installation.attempt(...command.split(" "), "--json");
    lines.push(...fieldsOf(JSON.parse(stdout), `field chatspan ${command} `));
  }
  const known = {
    HOOK,
    WIDGET,
    MESSAGE: message,
    TOKEN: installation.adminToken(),
    HS_TOKEN: platforms.accounts.ghosts.appservice.hs_token,
    POST: "",
  };
  const filled = (text: string) => text.replace(/\b[A-Z_]{4,}\b/g, (name) => known[name]);
  const filledIn = (value?: object) => value && JSON.parse(filled(JSON.stringify(value)));
  for (const [request, body, headers] of REQUESTS) {
    const [method, path] = request.split(" ");
    const response = await installation.request(method, filled(path), filledIn(body), filledIn(headers));
    const type = response.headers.get("content-type")?.split(";")[0];
    const text = await response.text();
    const name = `${request} ${response.status}`;
    lines.push(`route ${name} ${type}`);
    if (type === "text/csv")
      lines.push(
        ...text
          .split(/\r?\n/)[0]
          .split(",")
          .map((it) => `column ${name} ${it}`),
      );
    if (type !== "application/json") continue;
    lines.push(...fieldsOf(JSON.parse(text), `field ${name} `));
    known.POST ||= JSON.parse(text).messageId ?? "";
  }
  return [...new Set(lines)].sort();
}

/** A counter shows its labels only once it has counted, and a list its fields only when it has an entry. */
async function meetEveryOutcome(installation: Installation, { office, team, community }): Promise<string> {
  const faults: Fault[] = [{ kind: "rate-limit", retryAfterMs: 10 }, { kind: "unavailable" }, { kind: "fail-after" }];
  community.world.intercept(({ operation }) => (operation === "send" ? faults.shift() : undefined));
  team.world.intercept(({ text }) => (text?.includes("refused") ? { kind: "refuse" } : undefined));
  const id = await office.post("refused on one side");
  await office.post({ text: "", file: small("surveyed.bin") });
  for (const side of [team, community]) await side.copy((seen) => seen.file);
  await until(async () => (await installation.call("GET", "/api/status")).failed > 0);
  await installation.drained();
  return id;
}

/** Node's own metrics are left out, since they go with its version. */
function metricsIn(text: string): string[] {
  return text
    .split("\n")
    .filter((line) => !/chatspan_(nodejs|process)_/.test(line))
    .flatMap((line) => {
      if (line.startsWith("# TYPE ")) return [line.replace("# TYPE", "metric")];
      const [, name, labels] = /^(\w+){(.*)}/.exec(line) ?? [];
      return name ? [`labels ${name} ${[...labels.matchAll(/(\w+)="/g)].map(([, label]) => label).sort()}`] : [];
    });
}

/** Each field's path and, unless it is null or empty, that of its content or its type. */
function fieldsOf(value: unknown, path: string): string[] {
  if (value === null) return [];
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (typeof value !== "object") return [`${path}: ${typeof value}`];
  return Object.entries(value).flatMap(([key, it]) => [`${path}.${key}`, ...fieldsOf(it, `${path}.${key}`)]);
}
