import { type PostRecord, type RoomRecord, stemOf } from "./record.ts";

/** In calm ms. */
export interface Patience {
  /** What each bad message may cost those behind it: `step_aside_after` or `files.hold`. */
  readonly each: number;
  /** For all else: finding an event that was dropped, catching up after a restart, and passing faults. */
  readonly slack: number;
}

/** Up to this much before each send is the room's ordinary work on its queue, on a machine that may be busy. */
const WORK_MS = 500;

/** For each good text that a bad message may have held up: how long the room stood still before it, and might. */
export function waitsIn(room: RoomRecord, bridge: readonly RoomRecord[], { each, slack }: Patience) {
  const others = bridge.filter((it) => it !== room);
  const arrivalIn = ({ arrivals }: RoomRecord, post: PostRecord) =>
    Math.min(...post.versions.map(([word]) => arrivals.get(stemOf(word)) ?? Infinity));
  const tries = [...room.badTries.values()];
  return others
    .flatMap((it) => it.posts)
    .flatMap((post) => {
      // Until it has reached another room, it may be waiting for its source's catch-up and not in this queue.
      const elsewhere = Math.min(...others.map((it) => arrivalIn(it, post)));
      const to = arrivalIn(room, post);
      const from = elsewhere === Infinity ? post.writtenAt : Math.min(elsewhere, to);
      const bad = tries.filter(({ first, last }) => first <= to && last >= from);
      if (to === Infinity || bad.length === 0 || post.failsIn?.includes(room)) return [];
      const marks = [from, ...room.sends.filter((at) => at > from && at < to), to];
      const waited = marks.slice(1).reduce((sum, at, index) => sum + Math.max(0, at - marks[index] - WORK_MS), 0);
      // One that began to fail earlier has had its time, and stands aside.
      const ahead = bad.filter(({ first }) => first + each >= from).length;
      return [{ post, waited, allowed: ahead * each + slack }];
    });
}
