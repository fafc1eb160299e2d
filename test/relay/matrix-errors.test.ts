import { expect, test } from "vitest";
import { DOCUMENTED_ERRORS } from "../simulators/matrix/refusal.ts";
import { until } from "../support/until.ts";
import { type Kind, type Row, rowsOf, runErrorTable } from "./error-table.ts";
import { asideIn, failing, impatientStage } from "./impatient.ts";

const OUTAGES = ["M_LIMIT_EXCEEDED", "M_NOT_YET_UPLOADED"];
const OF_THE_ACCOUNT = [
  "M_UNKNOWN_TOKEN",
  "M_MISSING_TOKEN",
  "M_USER_LOCKED",
  "M_USER_SUSPENDED",
  "M_USER_DEACTIVATED",
  "M_RESOURCE_LIMIT_EXCEEDED",
  "M_CONSENT_NOT_GIVEN",
];
const OTHERS = Object.values(DOCUMENTED_ERRORS)
  .flat()
  .filter((code) => !OUTAGES.includes(code) && !OF_THE_ACCOUNT.includes(code));

const pages = (scope: Row["scope"], statuses: number[]): Row[] =>
  statuses.map((status) => ({ scope, fault: { kind: "proxy-page", status } }));

const ROWS: Row[] = [
  ...rowsOf("request", OTHERS.toReversed()),
  ...[400, 403, 404, 500].flatMap((status) => rowsOf("request", "ORG_EXAMPLE_NEVER_HEARD_OF", status)),
  ...rowsOf("request", "constructor"),
  ...pages("request", [403, 200, 302, 401, 404, 413, 500]),
  ...pages("outage", [502, 503, 504]),
  ...rowsOf("outage", OUTAGES),
  ...rowsOf("account", OF_THE_ACCOUNT),
];

const asking = (deed: Kind["deed"], pattern: RegExp): Kind => ({
  deed,
  name: pattern.source,
  is: ({ method }) => pattern.test(method),
});

const KINDS: Kind[] = [
  ...(["post", "reply", "edit", "delete", "reaction", "upload", "download", "look"] as const).map((deed) => ({ deed })),
  asking("edit", /\/event\//),
  asking("delete", /\/relations\//),
  asking("pin", /^GET.*pinned/),
  asking("pin", /^PUT.*pinned/),
  asking("upload", /media\/config/),
];

test("no Matrix error stops a room that takes other messages", async () => {
  await runErrorTable("matrix", { rows: ROWS, kinds: KINDS });
});

test("a proxy's HTML 403 for every Matrix request is an outage: all waits, and arrives in order", async () => {
  const stage = await impatientStage();
  const { slack, matrix } = stage;
  const proxy = failing(matrix, () => true, { kind: "proxy-page", status: 403 });
  for (const text of ["one", "two", "three"]) await slack.post(text);
  await matrix.post("meanwhile");
  await until(() => proxy.requests.length > 20);
  expect(stage.status(matrix).problem.cure).toContain("Set url");
  expect([await stage.failed(), await asideIn(stage)]).toEqual([[], []]);
  proxy.stop();
  await Promise.all([matrix.copy("three"), slack.copy("meanwhile")]);
  expect(await matrix.transcript()).toEqual(["Ben: one", "Ben: two", "Ben: three"]);
});
