import { createHash } from "node:crypto";
import type { Seen } from "../world.ts";
import { type Client, path } from "./client.ts";

const PROFILE = "com.beeper.per_message_profile";

/** A room as a Matrix client shows it to one member, read from where the last look ended. */
export class RoomView {
  readonly #reader: Client;
  readonly #room: string;
  readonly #events = new Map();
  readonly #files = new Map<string, { size: number; sha256: string }>();
  #position = "";
  #reading: Promise<unknown> = Promise.resolve();

  constructor(reader: Client, room: string) {
    this.#reader = reader;
    this.#room = room;
  }

  /** Every event that has not been redacted, oldest first. */
  async events() {
    const read = () => this.#readOn();
    this.#reading = this.#reading.then(read, read);
    await this.#reading;
    return [...this.#events.values()];
  }

  async messages(isBridge: (user: string) => boolean): Promise<Seen[]> {
    const events = await this.events();
    const pinned = new Set(events.findLast(({ type }) => type === "m.room.pinned_events")?.content.pinned);
    const members = events.filter(({ type }) => type === "m.room.member");
    const names = new Map(
      members.filter((it) => it.content.displayname).map((it) => [it.state_key, it.content.displayname]),
    );
    const children = Map.groupBy(events, (event) => relationOf(event).event_id);

    const seen: Seen[] = [];
    for (const event of events) {
      const relation = relationOf(event);
      if (!["m.room.message", "m.sticker"].includes(event.type) || relation.rel_type === "m.replace") continue;
      const related = Object.groupBy(children.get(event.event_id) ?? [], (child) => relationOf(child).rel_type);
      const edit = related["m.replace"]?.findLast((it) => it.sender === event.sender && it.content["m.new_content"]);
      const content = edit?.content["m.new_content"] ?? event.content;
      const { user_ids = [], room } = content["m.mentions"] ?? {};
      const reactions = Map.groupBy(related["m.annotation"] ?? [], (it) => relationOf(it).key);
      seen.push({
        id: event.event_id,
        sender: event.sender,
        fromBridge: isBridge(event.sender),
        shownName: content[PROFILE]?.displayname ?? names.get(event.sender) ?? event.sender,
        text: content.url && (content.filename ?? content.body) === content.body ? "" : content.body,
        markup: content.formatted_body,
        replyTo: relation.is_falling_back ? undefined : relation["m.in_reply_to"]?.event_id,
        thread: relation.rel_type === "m.thread" ? relation.event_id : undefined,
        edited: edit !== undefined,
        pinned: pinned.has(event.event_id),
        notifies: room ? [...user_ids, "everyone"] : user_ids,
        reactions: Object.fromEntries([...reactions].map(([key, all]) => [key, all.map((it) => it.sender)])),
        file: content.url && (await this.#file(content)),
      });
    }
    return seen;
  }

  async #readOn(): Promise<void> {
    for (;;) {
      const from = this.#position && path`&from=${this.#position}`;
      const page = await this.#reader.call("GET", path`/rooms/${this.#room}/messages?dir=f&limit=1000` + from);
      for (const event of page.chunk) {
        if (event.type === "m.room.redaction") this.#events.delete(event.redacts ?? event.content.redacts);
        if (!event.unsigned?.redacted_because) this.#events.set(event.event_id, event);
      }
      if (page.end === undefined) return;
      this.#position = page.end;
    }
  }

  async #file({ url, filename, body, info, msgtype }): Promise<Seen["file"]> {
    if (!this.#files.has(url)) {
      const bytes = await this.#reader.download(url);
      this.#files.set(url, { size: bytes.length, sha256: createHash("sha256").update(bytes).digest("hex") });
    }
    return { name: filename ?? body, mimeType: info?.mimetype, inline: msgtype !== "m.file", ...this.#files.get(url)! };
  }
}

export const relationOf = (event) => event.content["m.relates_to"] ?? {};
