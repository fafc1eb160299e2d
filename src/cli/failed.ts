import { type Command, InvalidArgumentError } from "commander";
import type { Place } from "../operator/directory.ts";
import type { Choice, Settlement } from "../operator/failures.ts";
import type { Runner } from "../store/db.ts";
import { UsageError } from "./errors.ts";
import { jsonOption } from "./options.ts";
import { counted, timestamp } from "./output.ts";
import { inSession, type Session } from "./session.ts";

const PREVIEW_LENGTH = 60;

const ACTIONS = {
  retry: { description: "queue undelivered messages again", done: "queued again" },
  drop: { description: "give up undelivered messages, and erase their text", done: "dropped" },
} as const;

interface ListOptions {
  readonly json?: boolean;
  readonly text?: boolean;
}

export function registerFailed(program: Command): void {
  const failed = program.command("failed").description("list, retry or drop undelivered messages");
  failed
    .command("list")
    .description("list undelivered messages, oldest first")
    .option("--text", "show how each message starts; with --json, all of it")
    .addOption(jsonOption())
    .action((options: ListOptions, command: Command) => inSession(command, (session) => list(session, options)));
  for (const action of ["retry", "drop"] as const) {
    failed
      .command(action)
      .description(ACTIONS[action].description)
      .argument("[id...]", "from `chatspan failed list`", addId)
      .option("--all", "every one")
      .action((ids: number[], { all = false }: { readonly all?: boolean }, command: Command) => {
        if (all === ids.length > 0) throw new UsageError("Give either ids from `chatspan failed list`, or --all.");
        return inSession(command, (session) => settle(session, action, all ? "all" : ids));
      });
  }
}

function addId(text: string, ids: readonly number[] = []): number[] {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return [...ids, Number(text)];
  throw new InvalidArgumentError("An id is a number from `chatspan failed list`.");
}

const operator = () => Promise.all([import("../operator/visit.ts"), import("../operator/failures.ts")]);

async function audit(store: Runner, action: string, ids: readonly number[]): Promise<void> {
  if (ids.length === 0) return;
  const { aboutUndelivered, noteInAudit } = await import("../console/audit.ts");
  const entry = { at: Date.now(), actor: "chatspan failed", address: null, action, detail: aboutUndelivered(ids) };
  await store.run(noteInAudit(entry));
}

async function list({ config, output }: Session, { json, text }: ListOptions): Promise<void> {
  const [{ lookIn }, { listFailures }] = await operator();
  const failures = await lookIn(config, async ({ store }) => {
    if (!store) return [];
    const found = await listFailures(store, { text });
    await audit(store, "read", text ? found.map(({ id }) => id) : []);
    return found;
  });
  if (json) return output.json(failures);
  if (failures.length === 0) return output.lines("Nothing has been set aside.");
  const name = (place: Place | null): string => (place ? `${place.account} ${place.room}` : "-");
  output.table([
    ["ID", "TIME", "KIND", "FROM", "TO", "REASON", ...(text ? ["TEXT"] : [])],
    ...failures.map((it) => [
      ...[it.id, timestamp(it.acceptedAt), it.kind, name(it.from), name(it.to), it.reason],
      ...(it.text ? [output.shorten(it.text, PREVIEW_LENGTH)] : []),
    ]),
  ]);
}

async function settle({ config, output }: Session, action: keyof typeof ACTIONS, choice: Choice): Promise<void> {
  const [{ lookIn }, { settleFailures }] = await operator();
  const nothing: Settlement = { done: [], unknown: choice === "all" ? [] : choice, unlinked: [] };
  const { done, unknown, unlinked, daemonRuns } = await lookIn(config, async ({ store, daemonRuns }) => {
    if (!store) return { ...nothing, daemonRuns };
    const settlement = await settleFailures(store, action, choice);
    await audit(store, action, settlement.done);
    return { ...settlement, daemonRuns };
  });
  if (unknown.length > 0) {
    throw new Error(`Not among the undelivered messages: ${unknown.join(", ")}. Nothing has been changed.`);
  }
  const isWaiting = action === "retry" && done.length > 0 && !daemonRuns;
  const deliveries = ({ length }: readonly number[]): string => counted(length, "delivery", "deliveries");
  output.lines(`${deliveries(done)} ${ACTIONS[action].done}${isWaiting ? ", for when chatspan runs" : ""}.`);
  if (unlinked.length > 0) {
    throw new Error(`${deliveries(unlinked)} left aside, for rooms that are no longer linked. Link them, or use drop.`);
  }
}
