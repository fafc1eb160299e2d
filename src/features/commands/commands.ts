import { hash, randomUUID } from "node:crypto";
import { Mutex } from "async-mutex";
import type { Adapter } from "../../envelope/adapter.ts";
import type { Task } from "../../envelope/delivery.ts";
import type { Remark } from "../../envelope/events.ts";
import { isFailure, problemOf } from "../../envelope/failure.ts";
import type { Clock } from "../../envelope/host.ts";
import type { RoomId } from "../../envelope/ids.ts";
import { Quota } from "../../lib/quota.ts";
import { backoff } from "../../lib/waits.ts";
import { abandonInbox } from "../../relay/housekeeping.ts";
import { planNotice } from "../../relay/plan/planner.ts";
import type { Relay, RelayDependencies } from "../../relay/relay.ts";
import { claimCommand, forgetCommandsBefore, sweepHookPosts, takeRevokedPosts } from "../../store/hooks.ts";
import { ownerKey } from "../../store/rooms.ts";
import { answer } from "./answers.ts";
import { type Command, readCommand } from "./syntax.ts";

/** An older command is not run, so it is enough to remember those that were for twice as long. */
const OLDEST_COMMAND_MS = 86_400_000;
const COMMAND_MEMORY_MS = 2 * OLDEST_COMMAND_MS;

const COMMANDS_PER_MINUTE = 20;
const PATIENCE_MS = 60_000;

/**
 * What the relay needs for hooks and chat commands, beside the hooks' accounts. Their URLs start with `publicBase`.
 * Each command is run once. Answers bypass the queues: one of them holds a token.
 */
export function hooksAndCommands(clock: Clock, publicBase: string): Pick<RelayDependencies, "commandIn" | "tidy"> {
  const quota = new Quota(clock);
  const mutexes = new Map<string, Mutex>();

  function commandIn(relay: Relay, account: string, remark: Remark): (() => void) | undefined {
    const { settings, topology } = relay;
    const identity = topology.identity(account);
    // What a program or another bridge has posted is nobody's wish.
    const isPersons = !remark.author.bot && remark.forwardedFrom === undefined;
    const command = settings.commands.enabled && identity && isPersons && readCommand(remark.body, identity.user);
    if (!command) return undefined;
    const room = topology.linked(account, remark.room);
    const isOwn = topology.isOurs({ account }, remark.author.id);
    // Whether a linked room's message is mirrored cannot wait for a look at who is in that room.
    if (isOwn || (room && !(room.use.writes && command.addressed))) return undefined;
    return () => {
      const mutex = mutexes.get(account) ?? new Mutex();
      mutexes.set(account, mutex);
      mutex
        .runExclusive(() => run(relay, account, ownerKey(identity), remark, command))
        .catch((error) => relay.log.warn({ account, command: command.name, ...problemOf(error) }, "command failed"));
    };
  }

  async function run(relay: Relay, account: string, owner: string, remark: Remark, command: Command): Promise<void> {
    const { store, clock } = relay;
    const adapter = relay.account(account)?.adapter;
    const people = adapter?.people;
    const age = relay.connections.platformTime({ account }) - remark.at;
    if (!adapter || !people || age > OLDEST_COMMAND_MS) return;
    if (!(await store.run(claimCommand(hash("sha256", `${owner} ${remark.room} ${remark.id}`), clock.now())))) return;
    if (!quota.take(`${account} ${remark.room} ${remark.author.id}`, COMMANDS_PER_MINUTE).granted) return;

    const signal = AbortSignal.any([store.broken, AbortSignal.timeout(PATIENCE_MS)]);
    const persist = <T>(request: () => Promise<T>): Promise<T> => persisting(relay, signal, request);
    const rank = () => persist(() => people.rankOf(remark.room, remark.author.id, signal));
    if (!command.addressed && (await rank()) !== "alone") return;
    const say = async (room: RoomId, notice: Omit<Notice, "kind">): Promise<void> => {
      for (const send of sends(adapter, room, { kind: "notice", ...notice }, clock.now(), signal)) await persist(send);
    };
    const whisper = async (text: string): Promise<void> =>
      say(await persist(() => people.directRoom(remark.author.id, signal)), { text });
    const asking = { relay, publicBase, account, owner, room: remark.room, rank, whisper };
    await say(remark.room, { text: await answer(asking, command), about: remark.thread && remark });
  }

  return { commandIn, tidy };
}

async function tidy(relay: Relay): Promise<void> {
  const { store, settings } = relay;
  await abandonInbox(relay, takeRevokedPosts, "unlinked");
  await store.run(sweepHookPosts(relay.expiredBefore(settings.retention.mappings)));
  await store.run(forgetCommandsBefore(relay.expiredBefore(COMMAND_MEMORY_MS)));
}

type Notice = Extract<Task, { kind: "notice" }>;

function sends(adapter: Adapter, room: RoomId, notice: Notice, now: number, signal: AbortSignal) {
  return planNotice(adapter, notice, now).steps.flatMap((step) => {
    const action = { room, key: randomUUID(), signal };
    return step.do === "send" ? () => adapter.send(step.part, step.placement, action) : [];
  });
}

/** Tries again only what is known not to have happened. */
async function persisting<T>({ clock, settings }: Relay, signal: AbortSignal, request: () => Promise<T>): Promise<T> {
  for (let failures = 1; ; failures++) {
    try {
      return await request();
    } catch (error) {
      if (!isFailure(error, "retry")) throw error;
      await clock.sleep(error.retryAfterMs ?? backoff(failures, settings.delivery), signal).catch(() => {
        throw error;
      });
    }
  }
}
