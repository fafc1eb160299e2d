import type { BotRequest, Fault } from "../simulators/world.ts";
import type { CalmClock } from "./calm.ts";
import type { Random } from "./random.ts";
import { type PostRecord, stemOf } from "./record.ts";
import type { Room } from "./talk.ts";

const error = (code: string | number, status?: number): Fault => ({ kind: "error", code, status });

/** Each platform's internal error, and codes that nobody has documented. */
export const ODD_ERRORS = {
  trueconf: [error(300), error(987), error(54_321)],
  slack: [error("internal_error"), error("message_rejected_by_oracle"), error("quota_of_the_day")],
  matrix: [error("M_UNKNOWN", 500), error("M_NEVER_HEARD_OF", 400), error("ORG_EXAMPLE_ODD", 500)],
};

const FIREWALL: Fault = { kind: "proxy-page", status: 403 };

interface Curse {
  readonly rooms: readonly Room[];
  /** The platform and the kind of request that fail. */
  readonly world: unknown;
  readonly operation: BotRequest["operation"];
  readonly fault: Fault;
}

/** Makes certain texts and files fail every time, and notes when each room is sent what. */
export class BadMessages {
  /** By a text's stem, or a file's name. */
  readonly #curses = new Map<string, Curse>();
  readonly #rooms: ReadonlyMap<string, Room>;
  readonly #random: Random;
  readonly #calm: CalmClock;
  #mayTrickle: boolean;

  /** With `mayTrickle`, the first file that fails gets answers that never end. */
  constructor(rooms: readonly Room[], random: Random, calm: CalmClock, mayTrickle: boolean) {
    this.#rooms = new Map(rooms.map((room) => [room.id, room]));
    this.#random = random;
    this.#calm = calm;
    this.#mayTrickle = mayTrickle;
  }

  /** Returns the rooms that will never get it. */
  spoilText(word: string, target: Room): PostRecord["failsIn"] {
    return this.#add(stemOf(word)!, { rooms: [target], world: target.world, operation: "send" }, target);
  }

  /** The same. Only some of the platforms' requests name their file. */
  spoilFile(name: string, source: Room, target: Room, bridge: readonly Room[]): PostRecord["failsIn"] {
    const operations = ["upload", target.platform !== "trueconf" && "send", source.platform === "slack" && "download"];
    const operation = this.#random.pick(operations.filter(Boolean));
    const failing = operation === "download" ? source : target;
    const rooms = operation === "download" ? bridge.filter((it) => it !== source) : [target];
    const fault = this.#mayTrickle && { fault: { kind: "trickle" } };
    this.#mayTrickle = false;
    return this.#add(name, { rooms, world: failing.world, operation, ...fault }, failing);
  }

  faultFor(world: unknown, request: BotRequest): Fault | undefined {
    const key = request.file ?? stemOf(request.text) ?? "";
    const curse = this.#curses.get(key);
    if (!curse || curse.world !== world || curse.operation !== request.operation) return undefined;
    const { now } = this.#calm;
    for (const { badTries } of curse.rooms) badTries.set(key, { first: badTries.get(key)?.first ?? now, last: now });
    return curse.fault;
  }

  /** The platform is about to carry out this send. */
  noteArrival({ room, text }: BotRequest): void {
    const [target, stem] = [this.#rooms.get(room!), stemOf(text)];
    target?.sends.push(this.#calm.now);
    if (stem && !target?.arrivals.has(stem)) target?.arrivals.set(stem, this.#calm.now);
  }

  #add(key: string, curse: Omit<Curse, "fault">, { platform }: Room): PostRecord["failsIn"] {
    // On TrueConf a proxy can only cut the socket, and doing so at every try would be an outage of the whole account.
    const faults = [...ODD_ERRORS[platform], ...(platform === "trueconf" ? [] : [FIREWALL])];
    this.#curses.set(key, { fault: this.#random.pick(faults), ...curse });
    return curse.rooms;
  }
}
