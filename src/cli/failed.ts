import type { Command } from "commander";
import type { Choice } from "../operator/failures.ts";
import type { Redirection } from "../operator/redirect.ts";
import { audit, deliveries, type ListOptions, named, placeCell, previewCell } from "./deliveries.ts";
import { UsageError } from "./errors.ts";
import { idsArgument, jsonOption, textOption } from "./options.ts";
import { timestamp } from "./output.ts";
import { inDatabaseSession, type Session, withStore } from "./session.ts";

const ACTIONS = {
  retry: { description: "queue undelivered messages again", done: "queued again" },
  drop: { description: "give up undelivered messages, and erase their text", done: "dropped" },
} as const;

type Action = keyof typeof ACTIONS;

interface SettleOptions {
  readonly all?: boolean;
  readonly to?: string;
}

export function registerFailed(program: Command): void {
  const failed = program.command("failed").description("list, retry or drop undelivered messages");
  failed
    .command("list")
    .description("list undelivered messages, oldest first")
    .addOption(textOption())
    .addOption(jsonOption())
    .action((options: ListOptions, command: Command) => inDatabaseSession(command, (it) => list(it, options)));
  for (const action of ["retry", "drop"] as const) {
    const settling = failed
      .command(action)
      .description(ACTIONS[action].description)
      .addArgument(idsArgument("chatspan failed list"))
      .option("--all", "every one")
      .action((ids: number[], { all = false, to }: SettleOptions, command: Command) => {
        if (all === ids.length > 0) throw new UsageError("Give either ids from `chatspan failed list`, or --all.");
        return inDatabaseSession(command, (session) => settle(session, action, all ? "all" : ids, to));
      });
    if (action === "retry") settling.option("--to <account:room>", "into another room that the source is linked to");
  }
}

const operator = () => Promise.all([import("../operator/failures.ts"), import("../operator/audit.ts")]);

async function list({ config, output }: Session, { json, text }: ListOptions): Promise<void> {
  const [{ listFailures }, { aboutUndelivered }] = await operator();
  const failures = await withStore(config, async ({ store }) => {
    if (!store) return [];
    const found = await listFailures(store, { text });
    if (text && found.length > 0) await audit(store, "failed", "read", aboutUndelivered(found.map(({ id }) => id)));
    return found;
  });
  if (json) return output.json(failures);
  if (failures.length === 0) return output.lines("Nothing has been set aside.");
  output.table([
    ["ID", "TIME", "KIND", "FROM", "TO", "REASON", ...(text ? ["TEXT"] : [])],
    ...failures.map((it) => [
      ...[it.id, timestamp(it.acceptedAt), it.kind, placeCell(it.from), placeCell(it.to), it.reason],
      ...previewCell(output, it.text),
    ]),
  ]);
}

async function settle({ config, output, signal }: Session, action: Action, choice: Choice, to?: string): Promise<void> {
  const [[{ settleFailures }, { aboutUndelivered }], { findRoom }, { redirectFailures }] = await Promise.all([
    operator(),
    import("../operator/find-room.ts"),
    import("../operator/redirect.ts"),
  ]);
  const nothing: Redirection = { done: [], unknown: choice === "all" ? [] : choice, unlinked: [], left: [] };
  const { done, unknown, unlinked, left, daemonRuns } = await withStore(config, async ({ store, daemonRuns }) => {
    const target = to === undefined ? undefined : await findRoom(store, to, signal);
    if (!store) return { ...nothing, daemonRuns };
    const outcome = await (target ? redirectFailures(store, choice, target) : settleFailures(store, action, choice));
    if (outcome.done.length > 0) await audit(store, "failed", action, aboutUndelivered(outcome.done, target));
    return { ...nothing, ...outcome, daemonRuns };
  });
  if (unknown.length > 0) {
    throw new Error(`Not among the undelivered messages: ${unknown.join(", ")}. Nothing has been changed.`);
  }
  const isWaiting = action === "retry" && done.length > 0 && !daemonRuns;
  output.lines(`${deliveries(done)} ${ACTIONS[action].done}${isWaiting ? ", for when chatspan runs" : ""}.`);
  if (left.length > 0) {
    throw new Error(left.map(({ ids, reason }) => `${deliveries(ids)} left, as ${reason}: ${named(ids)}`).join("\n"));
  }
  if (unlinked.length > 0) {
    throw new Error(
      `${deliveries(unlinked)} left aside, for rooms that are no longer linked. Link them, or use drop.\n` +
        "To retry into another room, add --to ACCOUNT:ROOM.",
    );
  }
}
