import { LRUCache } from "lru-cache";
import { z } from "zod";
import type { Trail } from "../../src/envelope/events.ts";
import { Failure, isFailure, problemOf } from "../../src/envelope/failure.ts";
import type { MessageId } from "../../src/envelope/ids.ts";
import type { Action, Doubt, Placement, Sent, TextPart } from "../../src/envelope/outgoing.ts";
import { asCorrection } from "../../src/format/phrases.ts";
import { plain, type RichText } from "../../src/format/tree.ts";
import { type Context, isOwn } from "./account.ts";
import type { Arguments } from "./api.ts";
import { content, override, signed } from "./compose.ts";
import { type Echo, type Echoes, keyOf, metadata } from "./echoes.ts";
import { doubtful, hasCode, ignoring, isUndocumented, throwHarmless } from "./errors.ts";
import { findMessage } from "./pages.ts";
import { anything, maybe, type SlackMessage, timeOf, ts, tsOf, word } from "./schemas.ts";
import { fileIn } from "./uploads.ts";

const shown = z.object({ message: maybe(z.object({ username: maybe(word) })) });
const posted = shown.extend({ ts });

const CLOCK_TOLERANCE_MS = 5000;
const DELETED = plain("This message was deleted.", { italic: true });

const isFinal = (error: unknown): boolean => isFailure(error, "refused", "gone") || isUndocumented(error);
const isOutage = (error: unknown): boolean =>
  !(error instanceof Failure) || error.outage === "certain" || error.kind === "account";

/** Our text messages. Wherever Slack does not show the author's name above one, it is put into the text. */
export function createMessages(context: Context, echoes: Echoes) {
  const { api, host, settings } = context;
  /** What Slack did the last time. Reports differ on whether an override survives an edit. */
  let editsKeepName = true;
  /** By room and id. An edit replaces the blocks, and with them one of the trail's two places. */
  const trails = new LRUCache<string, Trail>({ max: 2000 });

  function mayOverride(): boolean {
    return !api.lacks("chat:write.customize");
  }

  async function send(part: TextPart, placement: Placement, action: Action): Promise<Sent> {
    const { thread, trail } = placement;
    const marker = { key: action.key, trail };
    const overrides = mayOverride();
    const args: Arguments<"chat.postMessage"> = {
      channel: action.room,
      ...content(overrides ? part.body : signed(part), marker),
      ...(overrides && override(part.author)),
      ...(thread?.broadcast ? { thread_ts: thread.root, reply_broadcast: true } : { thread_ts: thread?.root }),
      metadata: metadata(marker),
    };
    const answer = await api.write("chat.postMessage", args, posted, action.signal).catch((error: unknown) => {
      if (thread && hasCode(error, "thread_not_found", "cannot_reply_to_message")) return undefined;
      throw error;
    });
    if (!answer) return send(part, { ...placement, thread: undefined }, action);
    trails.set(`${action.room} ${answer.ts}`, trail);
    if (overrides && answer.message && !answer.message.username) await sign(answer.ts, part, action, isFinal);
    return { id: answer.ts };
  }

  async function rewrite(id: MessageId, part: TextPart, action: Action): Promise<void> {
    const expected = editsKeepName && mayOverride();
    const keptName = await update(id, expected ? part.body : signed(part), action);
    if (!part.author) return;
    editsKeepName = keptName;
    if (keptName !== expected) await update(id, keptName ? part.body : signed(part), action);
  }

  async function remove(target: Sent, action: Action): Promise<void> {
    const { id } = target;
    const reply = isEarlierApps(target) && (await correction(id, action)).reply;
    if (reply) await remove({ id: reply.ts }, action);
    await api
      .write("chat.delete", { channel: action.room, ts: id }, anything, action.signal)
      .catch(async (error: unknown) => {
        if (!hasCode(error, "cant_delete_message")) throw error;
        // Slack may refuse to delete a message with an override. Someone else's cannot be changed either.
        await update(id, DELETED, action).catch((second: unknown) => {
          throw hasCode(second, "cant_update_message") ? error : second;
        });
      })
      .catch(ignoring("message_not_found"));
  }

  function isEarlierApps(sent: Sent): boolean {
    return sent.sender !== undefined && sent.sender !== context.self().user && !fileIn(sent);
  }

  /** The reply that corrects a message is marked with a key made from that message's id, and found by it. */
  async function correction(id: MessageId, action: Action) {
    const { room, signal } = action;
    const listing = { channel: room, thread: id, oldest: id, latest: id, priority: "urgent" } as const;
    const original = await findMessage(api, listing, ({ ts }) => ts === id, signal);
    const thread = { root: original?.thread_ts ?? id, latest: id, broadcast: false };
    const placement = { thread, writtenAt: timeOf(id) };
    const marked = { ...action, key: `${room}-${id.replace(".", "")}` };
    const reply = await search(placement, { since: timeOf(id) }, marked);
    return { isGone: !original || original.subtype === "tombstone", reply, placement, marked };
  }

  async function search(
    { thread }: Placement,
    { since, predecessors = [] }: Omit<Doubt, "claimed">,
    { room, key, signal }: Action,
  ): Promise<(Echo & Pick<Sent, "sender">) | undefined> {
    // The wait also gives a request that timed out the time to take effect, and history the time to show it.
    const echo = await echoes.wait(key, settings.settle_time * 1000, signal);
    if (echo) return echo;
    const self = context.self();
    const predecessorIn = ({ user, bot_id }: SlackMessage): string | undefined =>
      predecessors.find((it) => it === user || it === bot_id);
    const isMarked = (it: SlackMessage): boolean => keyOf(it) === key && (isOwn(it, self) || !!predecessorIn(it));
    const listing = { channel: room, oldest: tsOf(since - CLOCK_TOLERANCE_MS), priority: "urgent" } as const;
    const inThread = thread && (await findMessage(api, { ...listing, thread: thread.root }, isMarked, signal));
    // A reply whose thread was gone or closed is in the channel itself.
    const found = inThread ?? (await findMessage(api, listing, isMarked, signal));
    return found && (isOwn(found, self) ? found : { ts: found.ts, sender: predecessorIn(found) });
  }

  /** Names the author in a message that is already posted: to fail now is to leave the send in doubt, never undone. */
  async function sign(
    id: MessageId,
    part: TextPart,
    action: Action,
    givesUp: (error: unknown) => boolean,
  ): Promise<void> {
    if (!part.author) return;
    await update(id, signed(part), action).catch((error: unknown) => {
      if (action.signal.aborted || !givesUp(error)) throw doubtful(error);
      const { reason } = problemOf(error);
      host.log.warn({ room: action.room, reason }, "A Slack message is left without its author's name");
    });
  }

  /** Resolves to whether the message still has a name override. */
  async function update(id: MessageId, body: RichText, { room, key, signal, stillOurs }: Action): Promise<boolean> {
    await stillOurs?.();
    const marker = { key, trail: trails.get(`${room} ${id}`) };
    // Unlike a post, an update would by default turn a plain @name into a mention.
    const args = { channel: room, ts: id, ...content(body, marker), parse: "none" as const };
    return (await api.write("chat.update", args, shown, signal)).message?.username !== undefined;
  }

  return {
    send,
    remove,
    async find(part: TextPart, placement: Placement, doubt: Doubt, action: Action): Promise<Sent | "absent"> {
      const found = await search(placement, doubt, action).catch(throwHarmless);
      if (!found) return "absent";
      if (found.sender) return { id: found.ts, sender: found.sender };
      trails.set(`${action.room} ${found.ts}`, placement.trail);
      // This is the second try. Only an outage is worth keeping in doubt a message that everyone can see.
      if (!found.username && mayOverride()) await sign(found.ts, part, action, (error) => !isOutage(error));
      return { id: found.ts };
    },

    /** Only its own app can edit a message. For an earlier app's, the new text is kept in one reply. */
    async edit(target: Sent, part: TextPart, action: Action): Promise<void> {
      if (!isEarlierApps(target)) return rewrite(target.id, part, action);
      const { isGone, reply, placement, marked } = await correction(target.id, action);
      if (isGone) throw new Failure("gone", "the message has been deleted");
      if (reply) await rewrite(reply.ts, asCorrection(part), marked);
      else await send(asCorrection(part), placement, marked);
    },
  };
}
