import { Mutex } from "async-mutex";
import { LRUCache } from "lru-cache";
import type { Adapter } from "../../src/envelope/adapter.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import { type MessageId, type RoomId, type UserId, userId } from "../../src/envelope/ids.ts";
import type { Action, Part, Placement, Sent, TextPart } from "../../src/envelope/outgoing.ts";
import { emojiKey } from "../../src/format/characters.ts";
import { guardLines } from "../../src/format/names.ts";
import { asCorrection } from "../../src/format/phrases.ts";
import { ghostOf } from "./appservice/ghost-ids.ts";
import type { Encryption } from "./crypto/encryption.ts";
import { keyOf, TRAIL } from "./echoes.ts";
import { absentOn, isAnswer, isUnrecognised, ofTheAccount } from "./errors.ts";
import type { Rooms } from "./rooms.ts";
import { type Content, editedContent, isRedacted, type MatrixEvent, relationOf } from "./schemas.ts";
import type { Sender } from "./sender.ts";
import type { Session } from "./session.ts";
import type { RelationType, Timeline } from "./timeline.ts";
import { pinsIn } from "./translator.ts";
import { fits, type Voice, writeContent, writeEdit, writeRelation } from "./write-content.ts";

const CLOCK_SLACK_MS = 10_000;
const MESSAGE = "m.room.message";

type Outbound = Pick<Adapter, "fits" | "send" | "findSent" | "edit" | "remove" | "pin" | "reactions">;

interface Parts {
  readonly session: Session;
  readonly rooms: Rooms;
  readonly timeline: Timeline;
  readonly sender: Sender;
  readonly encryption: Encryption;
  /** Whether authors speak through ghosts. The relay then leaves it to us to guard what the bot says for them. */
  readonly hasService: boolean;
}

/** What the relay asks for, as Matrix events. */
export function createOutbound({ session, rooms, timeline, sender, encryption, hasService }: Parts): Outbound {
  /** A room's pins are one list, which is read and written back. */
  const pinning = new LRUCache<RoomId, Mutex>({ max: 1000 });

  /** The server would take an edit of a redacted message, and so publish its text again. */
  async function edit(target: Sent, part: TextPart, action: Action): Promise<void> {
    const other = otherSender(target);
    const { room, signal } = action;
    const original = await sender.explained(room, signal, timeline.event(room, target.id, signal));
    // To someone who is not in the room, no event exists.
    if (!original) await rooms.verify(room, signal);
    // A room may hide what was said before the bot joined.
    if (!original && other && !session.isGhost(other)) {
      throw new Failure("refused", "an earlier bot posted the message, and this one cannot see it");
    }
    if (!original || isRedacted(original)) throw new Failure("gone", "the message has been deleted");
    const shown = await encryption.reveal(room, original, signal);
    const previous = editedContent(shown) ?? shown.content;
    if (!other) {
      await sender.send(MESSAGE, writeEdit(guarded(part), target.id, previous), action);
      return;
    }
    // The edit with the latest time wins, wherever it stands in the room.
    const latest = original.unsigned?.["m.relations"]?.["m.replace"] ?? original;
    const dated = datedAt(action, action.at, Math.max(latest.origin_server_ts, original.origin_server_ts));
    const author = part.author && ghostOf(part.author, session.server) === other ? part.author : undefined;
    const sent = author && (await sender.sendAs(author, MESSAGE, writeEdit(part, target.id, previous, "ghost"), dated));
    if (!sent) await correct(target.id, part, action);
  }

  /**
   * The server takes an edit from anyone, but clients show only the sender's. For a ghost that can no longer edit, or
   * an earlier bot, this bot keeps the new text in one reply.
   */
  async function correct(target: MessageId, part: TextPart, action: Action): Promise<void> {
    const corrected = asCorrection(part);
    const [reply] = await childrenOf(target, "m.reference", action);
    if (reply) return edit({ id: reply.event_id }, corrected, action);
    const relation = { rel_type: "m.reference", event_id: target, ...writeRelation({ replyTo: target }) };
    const content = { ...writeContent(guarded(corrected)), "m.mentions": {}, "m.relates_to": relation };
    await sender.send(MESSAGE, content, action);
  }

  /** Edits keep their text when the original goes. They go first, since Synapse does not list them afterwards. */
  async function remove(target: Sent, action: Action): Promise<void> {
    const other = otherSender(target);
    // A server that cannot list them, or hides an earlier bot's message, can still take the message away.
    const listed = (relation: RelationType, user?: UserId): Promise<MatrixEvent[]> =>
      childrenOf(target.id, relation, action, user).catch((error: unknown) => {
        if (isUnrecognised(error) || (other && isFailure(error, "refused"))) return [];
        throw error;
      });
    for (const { event_id: id } of other ? await listed("m.reference") : []) await remove({ id }, action);
    const edits = await listed("m.replace", other);
    await redact([...edits.map(({ event_id }) => event_id).reverse(), target.id], action, other);
  }

  async function setPinned(target: MessageId, pinned: boolean, action: Action): Promise<void> {
    const { room, signal } = action;
    const type = "m.room.pinned_events";
    const content = await sender.explained(room, signal, timeline.state(room, type, "", signal));
    const pins = pinsIn(content);
    if (pins.includes(target) === pinned) return;
    await action.stillOurs?.();
    const changed = pinned ? [...pins, target] : pins.filter((id) => id !== target);
    await sender.setState(type, { ...content, pinned: changed }, action);
  }

  /** A ghost, or a bot that this one has replaced. */
  function otherSender({ sender }: Sent): UserId | undefined {
    return sender === undefined || sender === session.user ? undefined : userId(sender);
  }

  function guarded(part: TextPart): TextPart {
    return hasService && part.author ? { ...part, body: guardLines(part.body) } : part;
  }

  /** Another platform's clock may be ahead of the homeserver's. */
  function datedAt(action: Action, at = Number.POSITIVE_INFINITY, after = 0): Action {
    return { ...action, at: Math.max(Math.min(at, session.now()), after + 1) };
  }

  async function redact(ids: readonly MessageId[], action: Action, sentBy?: UserId): Promise<void> {
    const ghost = sentBy && session.isGhost(sentBy) ? sentBy : undefined;
    for (const id of ids) await sender.redact(id, action, ghost).catch(absentOn(404));
  }

  async function reactionsOf(target: MessageId, emoji: string, action: Action, user?: UserId): Promise<MessageId[]> {
    const ours = await childrenOf(target, "m.annotation", action, user);
    return ours
      .filter((event) => emojiKey(relationOf(event).key ?? "") === emojiKey(emoji))
      .map(({ event_id }) => event_id);
  }

  function childrenOf(
    parent: MessageId,
    relation: RelationType,
    { room, signal }: Action,
    user: string = session.user,
  ): Promise<MatrixEvent[]> {
    return sender.explained(room, signal, timeline.children(room, parent, relation, user, signal));
  }

  return {
    edit,
    remove,
    fits: (part) => fits(guarded(part)),

    async send(part, placement, action) {
      const sendAt = async (place: Pick<Placement, "thread" | "replyTo">): Promise<Sent> => {
        const content = (said: Part, voice: Voice): Content => ({
          ...writeContent(said, voice),
          "m.relates_to": writeRelation(place),
          [TRAIL]: placement.trail,
        });
        const author = hasService ? part.author : undefined;
        const sent =
          author &&
          (await sender.sendAs(author, MESSAGE, content(part, "ghost"), datedAt(action, placement.writtenAt)));
        return sent ?? sender.send(MESSAGE, content(part.kind === "text" ? guarded(part) : part, "bot"), action);
      };
      try {
        return await sendAt(placement);
      } catch (error) {
        // No thread can start at an event that is unknown or in a thread itself, but a reply may point at anything.
        if (!placement.thread || !isAnswer(error, 400) || error.errcode !== "M_UNKNOWN") {
          throw part.kind === "text" ? ofTheAccount(error, "text") : error;
        }
        return sendAt({ replyTo: placement.replyTo ?? placement.thread.root });
      }
    },

    /** A send that is still on its way is not seen, but sending again is safe: its transaction id is the same. */
    findSent({ author }, { writtenAt }, doubt, { room, key, signal }) {
      const ghost = author && session.hasGhosts ? ghostOf(author, session.server) : undefined;
      const senders = [session.user, ghost ?? [], doubt.predecessors?.map(userId) ?? []].flat();
      const since = (ghost ? Math.min(doubt.since, writtenAt) : doubt.since) - CLOCK_SLACK_MS;
      const search = async (): Promise<Sent | "absent"> => {
        for await (const page of timeline.backwards(room, { since, senders }, signal)) {
          const found = page.events.find((event) => senders.includes(event.sender) && keyOf(event) === key);
          if (found) return { id: found.event_id, ...(found.sender !== session.user && { sender: found.sender }) };
        }
        return "absent";
      };
      return sender.explained(room, signal, search());
    },

    reactions: {
      async add(target, emoji, action, by) {
        const content = { "m.relates_to": { rel_type: "m.annotation", event_id: target, key: emoji } };
        const idOf = async (user: UserId, sending: Promise<Sent | undefined>): Promise<MessageId | undefined> => {
          try {
            return (await sending)?.id;
          } catch (error) {
            if (!isAnswer(error, 400) || error.errcode !== "M_DUPLICATE_ANNOTATION") throw error;
            return (await reactionsOf(target, emoji, action, user))[0];
          }
        };
        const personal =
          by &&
          (await idOf(
            ghostOf(by, session.server),
            sender.sendAs(by, "m.reaction", content, datedAt(action, action.at)),
          ));
        return personal ?? idOf(session.user, sender.send("m.reaction", content, action));
      },

      async remove(target, emoji, id, action) {
        const user = id && hasService ? (await timeline.event(action.room, id, action.signal))?.sender : undefined;
        await redact(id ? [id] : await reactionsOf(target, emoji, action), action, user);
      },
    },

    pin(target, pinned, action) {
      const mutex = pinning.get(action.room) ?? new Mutex();
      pinning.set(action.room, mutex);
      return mutex.runExclusive(() => setPinned(target, pinned, action));
    },
  };
}
