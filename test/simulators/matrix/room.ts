import { forbidden } from "./refusal.ts";

// biome-ignore lint/suspicious/noExplicitAny: content is whatever a client wrote.
export type Content = Record<string, any>;

export interface Draft {
  type: string;
  sender: string;
  content: Content;
  state_key?: string;
  redacts?: string;
}

export interface StoredEvent extends Draft {
  event_id: string;
  origin_server_ts: number;
  /** Its place in the server's one stream. */
  position: number;
  previous?: StoredEvent;
  redactedBy?: StoredEvent;
  transaction?: { device: string; id: string };
  /** Takes a place in the stream, but is shown to nobody: a redaction of an unknown event. */
  withheld?: boolean;
}

/** One room's events, its state and its rules. History is shared with whoever joins. */
export class Room {
  readonly id: string;
  readonly version: number;
  readonly events: StoredEvent[] = [];
  readonly byId = new Map<string, StoredEvent>();
  readonly typing = new Set<string>();
  readonly #state = new Map<string, StoredEvent>();
  readonly #children = new Map<string, StoredEvent[]>();

  constructor(id: string, version: number) {
    this.id = id;
    this.version = version;
  }

  add(event: StoredEvent): void {
    this.events.push(event);
    this.byId.set(event.event_id, event);
    if (event.state_key !== undefined) {
      event.previous = this.state(event.type, event.state_key);
      this.#state.set(`${event.type} ${event.state_key}`, event);
    }
    const parent = event.content["m.relates_to"]?.event_id;
    if (typeof parent === "string") {
      if (!this.#children.has(parent)) this.#children.set(parent, []);
      this.#children.get(parent)!.push(event);
    }
    const target = this.byId.get(event.redacts ?? "");
    if (target && !target.redactedBy) {
      target.redactedBy = event;
      target.content = target.type === "m.room.member" ? { membership: target.content.membership } : {};
    }
  }

  /** The state event in force at a place in the stream. */
  state(type: string, key = "", position = Infinity): StoredEvent | undefined {
    let event = this.#state.get(`${type} ${key}`);
    while (event && event.position > position) event = event.previous;
    return event;
  }

  allState(position = Infinity): StoredEvent[] {
    return [...this.#state.values()].flatMap(({ type, state_key }) => this.state(type, state_key, position) ?? []);
  }

  membership(user: string, position = Infinity): string {
    return this.state("m.room.member", user, position)?.content.membership ?? "leave";
  }

  children(id: string, relation: string): StoredEvent[] {
    return (this.#children.get(id) ?? []).filter((child) => child.content["m.relates_to"]?.rel_type === relation);
  }

  /** How many events lie at or before a place in the stream. */
  countUpTo(position: number): number {
    let [low, high] = [0, this.events.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.events[middle]!.position <= position) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  /** The last place in the stream that the user may read: someone who left reads up to then. */
  horizon(user: string): number {
    const member = this.state("m.room.member", user);
    if (member?.content.membership === "join") return Infinity;
    if (member?.content.membership === "leave" && member.previous?.content.membership === "join")
      return member.position;
    throw forbidden(`User ${user} not in room ${this.id}, and room previews are disabled`);
  }

  level(user: string): number {
    const levels = this.state("m.room.power_levels")?.content;
    const isCreator = user === this.state("m.room.create")?.sender;
    if (isCreator && (this.version >= 12 || !levels)) return Infinity;
    return levels?.users?.[user] ?? levels?.users_default ?? 0;
  }

  demandLevel(user: string, action: "invite" | "kick" | "ban" | "redact"): void {
    const needed = this.state("m.room.power_levels")?.content[action] ?? (action === "invite" ? 0 : 50);
    if (this.membership(user) !== "join" || this.level(user) < needed) {
      throw forbidden(`You don't have permission to ${action}`);
    }
  }

  authorise({ type, sender, state_key }: Draft): void {
    if (this.membership(sender) !== "join") throw forbidden(`User ${sender} not in room ${this.id}`);
    const levels = this.state("m.room.power_levels")?.content ?? {};
    const usual = state_key === undefined ? (levels.events_default ?? 0) : (levels.state_default ?? 50);
    if (this.level(sender) < (levels.events?.[type] ?? usual)) {
      throw forbidden("You don't have permission to post that to the room.");
    }
  }
}
