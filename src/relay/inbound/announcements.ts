import type { Call, Membership, Post, Topic } from "../../envelope/events.ts";
import type { Room } from "../../links/topology.ts";
import { crosses, type Decision, judgeRoutes, routesAt } from "./decision.ts";

const SWITCH = { membership: "membership", topic: "topics", call: "calls" } as const;

export function decideAnnouncement(room: Room, event: Membership | Topic | Call): Decision {
  const fates = judgeRoutes(room, routesAt(room, event.at), ({ rules }) => {
    if (!rules.mirror[SWITCH[event.kind]]) return "switched_off";
    return rules.ignores(event.author) ? "filtered" : { kind: "announcement", event };
  });
  return { fates, original: crosses(fates) ? recordOf(room, event) : undefined };
}

export const decideCommand = (room: Room, post: Post): Decision => ({
  fates: [{ ignored: "command" }],
  original: recordOf(room, post),
});

/** Records something that is no message to mirror, so that it is known again and its edits go nowhere. */
function recordOf(room: Room, event: Post | Membership | Topic | Call): Decision["original"] {
  return {
    roomId: room.id,
    nativeId: event.id,
    nativeThread: null,
    authorId: event.author.id,
    writtenAt: event.at,
    revisedAt: null,
    hash: 0,
    threadId: null,
    fileCount: 0,
    announcement: true,
  };
}
