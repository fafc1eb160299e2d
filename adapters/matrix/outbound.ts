import { Failure } from "../../src/envelope/failure.ts";
import type { MessageId } from "../../src/envelope/ids.ts";
import type { Action, Doubt, Part, Placement, Sent, TextPart } from "../../src/envelope/outgoing.ts";
import { emojiKey } from "../../src/format/emoji-key.ts";
import { keyOf } from "./echoes.ts";
import { absentOn, isAnswer } from "./errors.ts";
import { editedContent } from "./reader.ts";
import type { Rooms } from "./rooms.ts";
import { isRedacted, relationOf } from "./schemas.ts";
import type { Sender } from "./sender.ts";
import type { Session } from "./session.ts";
import type { Timeline } from "./timeline.ts";
import { pinsIn } from "./translator.ts";
import { writeContent, writeEdit, writeRelation } from "./write-content.ts";

const CLOCK_SLACK_MS = 10_000;

interface Parts {
  readonly session: Session;
  readonly rooms: Rooms;
  readonly timeline: Timeline;
  readonly sender: Sender;
}

/** What the relay asks for, as Matrix events. */
export class Outbound {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async send(part: Part, placement: Placement, action: Action): Promise<Sent> {
    const content = writeContent(part);
    const sendAt = (place: Pick<Placement, "thread" | "replyTo">): Promise<Sent> =>
      this.#parts.sender.send("m.room.message", { ...content, "m.relates_to": writeRelation(place) }, action);
    try {
      return await sendAt(placement);
    } catch (error) {
      // No thread can start at an event that is unknown or in a thread itself, but a reply may point at anything.
      if (!placement.thread || !isAnswer(error, 400) || error.errcode !== "M_UNKNOWN") throw error;
      return sendAt({ replyTo: placement.replyTo ?? placement.thread.root });
    }
  }

  /** A send that is still on its way is not seen, but sending again is safe even so: its transaction id is the same. */
  findSent({ since }: Doubt, { room, key, signal }: Action): Promise<Sent | "absent"> {
    const { timeline, sender, session } = this.#parts;
    const search = async (): Promise<Sent | "absent"> => {
      for await (const page of timeline.backwards(
        room,
        { since: since - CLOCK_SLACK_MS, sender: session.user },
        signal,
      )) {
        const found = page.events.find((event) => event.sender === session.user && keyOf(event) === key);
        if (found) return { id: found.event_id };
      }
      return "absent";
    };
    return sender.explained(room, signal, search());
  }

  /** The server would take an edit of a redacted message, and so publish its text again. */
  async edit(target: Sent, part: TextPart, action: Action): Promise<void> {
    const { timeline, sender, rooms } = this.#parts;
    const original = await sender.explained(
      action.room,
      action.signal,
      timeline.event(action.room, target.id, action.signal),
    );
    // To someone who is not in the room, no event exists.
    if (!original) await rooms.verify(action.room, action.signal);
    if (!original || isRedacted(original)) throw new Failure("gone", "the message has been deleted");
    await sender.send(
      "m.room.message",
      writeEdit(part, target.id, editedContent(original) ?? original.content),
      action,
    );
  }

  /** Edits keep their text when the original goes. They go first, since Synapse does not list them afterwards. */
  async remove(target: Sent, action: Action): Promise<void> {
    const edits = await this.#ours(target.id, "m.replace", action, target.sender);
    await this.#redact([...edits.map(({ event_id }) => event_id).reverse(), target.id], action);
  }

  async react(target: MessageId, emoji: string, action: Action): Promise<MessageId | undefined> {
    const content = { "m.relates_to": { rel_type: "m.annotation", event_id: target, key: emoji } };
    try {
      return (await this.#parts.sender.send("m.reaction", content, action)).id;
    } catch (error) {
      if (!isAnswer(error, 400) || error.errcode !== "M_DUPLICATE_ANNOTATION") throw error;
      return (await this.#reactions(target, emoji, action))[0];
    }
  }

  async unreact(target: MessageId, emoji: string, id: MessageId | undefined, action: Action): Promise<void> {
    await this.#redact(id ? [id] : await this.#reactions(target, emoji, action), action);
  }

  async pin(target: MessageId, pinned: boolean, action: Action): Promise<void> {
    const { timeline, sender } = this.#parts;
    const { room, signal } = action;
    const type = "m.room.pinned_events";
    const content = await sender.explained(room, signal, timeline.state(room, type, "", signal));
    const pins = pinsIn(content);
    if (pins.includes(target) === pinned) return;
    await sender.setState(
      type,
      { ...content, pinned: pinned ? [...pins, target] : pins.filter((id) => id !== target) },
      action,
    );
  }

  async #redact(ids: readonly MessageId[], action: Action): Promise<void> {
    for (const id of ids) await this.#parts.sender.redact(id, action).catch(absentOn(404));
  }

  async #reactions(target: MessageId, emoji: string, action: Action): Promise<MessageId[]> {
    const ours = await this.#ours(target, "m.annotation", action);
    return ours
      .filter((event) => emojiKey(relationOf(event).key ?? "") === emojiKey(emoji))
      .map(({ event_id }) => event_id);
  }

  #ours(
    parent: MessageId,
    relation: "m.replace" | "m.annotation",
    { room, signal }: Action,
    user: string = this.#parts.session.user,
  ): ReturnType<Timeline["children"]> {
    return this.#parts.sender.explained(
      room,
      signal,
      this.#parts.timeline.children(room, parent, relation, user, signal),
    );
  }
}
