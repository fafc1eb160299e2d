import { EventEmitter } from "node:events";
import { Accounts, randomId, type Session } from "./accounts.ts";
import type { Quirks } from "./quirks.ts";
import { forbidden, invalid, notFound, Refusal, serverError, tooFast } from "./refusal.ts";
import type { Content, Draft, Room, StoredEvent } from "./room.ts";

/** What hashes, signatures and ancestry add to an event between servers. */
const FEDERATION_OVERHEAD = 650;

/** Everything that the server holds, and the one stream in which things happen. */
export class Homeserver {
  readonly name: string;
  readonly quirks: Quirks;
  readonly accounts: Accounts;
  readonly rooms = new Map<string, Room>();
  readonly aliases = new Map<string, string>();
  /** Place n in the stream is entry n - 1. */
  readonly stream: { room: Room; typing?: boolean }[] = [];
  /** Emits "advance" for each entry of the stream, and "change" with the room's id for each event. */
  readonly changes = new EventEmitter().setMaxListeners(0);
  /** Whether the next event of a sync is to come twice. */
  repeatsEvent = (): boolean => false;
  /** How far its clock is ahead of the real one. */
  clockSkewMs = 0;
  /** The real time of the latest event that it stamped in each room. */
  readonly #stampedAt = new Map<Room, number>();
  readonly #transactions = new Map<string, string>();
  readonly #drainedAt = new Map<string, number>();

  constructor(name: string, quirks: Quirks) {
    this.name = name;
    this.quirks = quirks;
    this.accounts = new Accounts(name, quirks);
  }

  room(id: string): Room {
    const room = this.rooms.get(id);
    if (!room) throw forbidden(`User not in room ${id}, and room previews are disabled`);
    return room;
  }

  /** Adds an event without any check, as if another server had sent it. */
  append(room: Room, draft: Draft & Partial<StoredEvent>): StoredEvent {
    // State may share a millisecond, so that setting up a room does not put its clock ahead.
    const earliest = (this.#stampedAt.get(room) ?? 0) + (draft.state_key === undefined ? 1 : 0);
    const time = Math.max(Date.now(), earliest);
    this.#stampedAt.set(room, time);
    const position = this.stream.length + 1;
    const event = {
      event_id: `$${randomId(32)}`,
      origin_server_ts: time + this.clockSkewMs,
      position,
      ...draft,
    };
    room.add(event);
    this.advance({ room });
    this.changes.emit("change", room.id);
    return event;
  }

  advance(entry: { room: Room; typing?: boolean }): void {
    this.stream.push(entry);
    this.changes.emit("advance");
  }

  /** Checks and adds a client's event, and returns its id. */
  send(session: Session, room: Room, fields: Omit<Draft, "sender">, transactionId?: string): string {
    // As in Synapse's database, the event's type is no part of the key.
    const key = [session.user, session.device, room.id, transactionId].join(" ");
    const earlier = this.#transactions.get(key);
    if (earlier !== undefined) return earlier;

    const draft = { ...fields, sender: session.user };
    this.#spendAllowance(session.user);
    checkContent(draft);
    room.authorise(draft);
    this.#checkRelation(room, draft);
    const target = room.byId.get(draft.redacts ?? "");
    if (draft.redacts !== undefined && !target && room.level(draft.sender) < 50) throw notFound("Could not find event");
    if (draft.redacts !== undefined && target?.sender !== draft.sender) room.demandLevel(draft.sender, "redact");

    const transaction = transactionId === undefined ? undefined : { device: session.device, id: transactionId };
    const { event_id } = this.append(room, { ...draft, transaction, withheld: draft.redacts !== undefined && !target });
    if (transaction && this.quirks.remembersTransactions) this.#transactions.set(key, event_id);
    return event_id;
  }

  /** An event as one session sees it. */
  present(room: Room, event: StoredEvent, session: Session): Content {
    const { type, sender, state_key, event_id, origin_server_ts, redacts, transaction, redactedBy } = event;
    const inBoth = this.quirks.redactsInBothPlaces;
    const isOwn = sender === session.user && transaction?.device === session.device;
    const edit = room.children(event_id, "m.replace").findLast((it) => it.sender === sender && it.type === type);
    return {
      type,
      sender,
      state_key,
      event_id,
      origin_server_ts,
      content: redacts && (inBoth || room.version >= 11) ? { ...event.content, redacts } : event.content,
      redacts: inBoth || room.version < 11 ? redacts : undefined,
      unsigned: {
        prev_content: event.previous?.content,
        transaction_id: isOwn && this.quirks.echoesTransactionId ? transaction?.id : undefined,
        redacted_because: redactedBy && this.present(room, redactedBy, session),
        "m.relations": edit && !redactedBy ? { "m.replace": this.present(room, edit, session) } : undefined,
      },
    };
  }

  #spendAllowance(user: string): void {
    if (!this.quirks.messageRate) return;
    const { perSecond, burst } = this.quirks.messageRate;
    const drainedAt = Math.max(this.#drainedAt.get(user) ?? 0, Date.now()) + 1000 / perSecond;
    const wait = drainedAt - Date.now() - (burst * 1000) / perSecond;
    if (wait > 0) throw tooFast(wait);
    this.#drainedAt.set(user, drainedAt);
  }

  #checkRelation(room: Room, { content, sender }: Draft): void {
    const { rel_type, event_id, key } = content["m.relates_to"] ?? {};
    if (typeof rel_type !== "string" || typeof event_id !== "string") return;
    const parent = room.byId.get(event_id);
    if (!parent && this.quirks.checksRelations) throw invalid("Can't send relation to unknown event");
    if (rel_type === "m.thread" && parent?.content["m.relates_to"]?.rel_type) {
      throw invalid("Cannot start threads from an event with a relation");
    }
    if (rel_type !== "m.annotation") return;
    if (typeof key !== "string" || key.length > 500) throw invalid("Aggregation key is too long");
    if (
      room.children(event_id, rel_type).some((it) => it.sender === sender && it.content["m.relates_to"].key === key)
    ) {
      throw new Refusal(400, "M_DUPLICATE_ANNOTATION", "Can't send same reaction twice");
    }
  }
}

function checkContent(draft: Draft): void {
  const json = JSON.stringify(draft, (_, value) => {
    if (typeof value === "number" && !Number.isSafeInteger(value)) {
      throw new Refusal(400, "M_BAD_JSON", "Bad JSON value: float");
    }
    if (typeof value === "string" && !value.isWellFormed()) throw serverError();
    return value;
  });
  if (Buffer.byteLength(json) + FEDERATION_OVERHEAD > 65_536) throw new Refusal(413, "M_TOO_LARGE", "event too large");
  if (draft.type !== "m.room.message") return;
  for (const key of ["body", "msgtype"]) {
    if (typeof draft.content[key] !== "string") throw invalid(`'${key}' not in content`);
  }
  if (!Array.isArray(draft.content["m.mentions"]?.user_ids ?? [])) {
    throw new Refusal(400, "M_BAD_JSON", "user_ids is not of type 'array'");
  }
}
