import { FOOTER_LENGTH } from "../../envelope/adapter.ts";
import type { Step, Task } from "../../envelope/delivery.ts";
import type { TextPart } from "../../envelope/outgoing.ts";
import { emojiKey } from "../../format/characters.ts";
import { plain } from "../../format/tree.ts";
import { digest } from "../../lib/hash.ts";
import type { Statement } from "../../store/db.ts";
import { copiesIn, messageById, presenceIn } from "../../store/messages.ts";
import {
  forgetOwnReaction,
  type OwnReaction,
  ownReactionsWith,
  reactionsTo,
  type StoredReaction,
} from "../../store/reactions.ts";
import { attribute } from "./compose.ts";
import type { Draft, PlanContext } from "./context.ts";
import { asSent, removals, textsAmong } from "./copies.ts";
import { tallyLine } from "./wording.ts";

// These plans compare what should be with what is, so the order and number of their deliveries does not matter.

async function visibleReactions({ store, topology, route, messageId }: PlanContext): Promise<StoredReaction[]> {
  return (await store.run(reactionsTo(messageId))).filter((reaction) => {
    const rules = topology.route(reaction.roomId, route.target.id)?.rules;
    return reaction.active && rules?.mirror.reactions && !rules.ignores({ id: reaction.userId });
  });
}

const SHARED = "";

const personOf = ({ roomId, userId }: StoredReaction): string => `${roomId} ${userId}`;

/** A room can hold both personal reactions and a shared one, since an account's abilities change with its settings. */
export async function planReaction(
  context: PlanContext,
  { reaction, author }: Extract<Task, { kind: "reaction" }>,
): Promise<Draft> {
  const { store, route, adapter, messageId } = context;
  if (!adapter.reactions) return { steps: [] };
  const { emoji, by } = reaction;
  const key = emojiKey(emoji);
  const [reactions, own, presence] = await Promise.all([
    visibleReactions(context),
    store.run(ownReactionsWith(messageId, route.target.id, key)),
    store.run(presenceIn(messageId, route.target.id)),
  ]);
  const wanted = reactions.filter((it) => it.key === key);
  const unshown = wanted.filter((it) => !own.some(({ person }) => person === personOf(it)));
  const { personalReactions } = adapter.abilities;
  const personal = unshown.find((it) => personalReactions && it.roomId === route.source.id && it.userId === by);
  const needsShared = unshown.some((it) => it !== personal);
  const { steps, statements } = withdrawals(own, ({ person }) =>
    person === SHARED ? needsShared : wanted.some((it) => personOf(it) === person),
  );
  const react = presence && ({ do: "react", target: presence.nativeId, emoji } as const);
  if (react && personal) {
    const attribution = attribute(context, author ?? { id: by, name: by });
    steps.push({ ...react, person: personOf(personal), by: attribution, at: personal.changedAt });
  } else if (react && needsShared && !personalReactions && !own.some(({ person }) => person === SHARED)) {
    steps.push(react);
  }
  return { steps, statements };
}

/** A reaction that several people turned out to share stays until the last of them takes it back. */
function withdrawals(
  own: OwnReaction[],
  isWanted: (it: OwnReaction) => boolean,
): { steps: Step[]; statements: Statement[] } {
  const keptIds = own.filter(isWanted).flatMap(({ nativeId }) => nativeId ?? []);
  const stays = ({ nativeId }: OwnReaction): boolean => nativeId !== null && keptIds.includes(nativeId);
  const unwanted = own.filter((it) => !isWanted(it));
  const steps = unwanted
    .filter((it) => !stays(it))
    .map(
      ({ target, emoji, nativeId: id, person }): Step => ({
        do: "unreact",
        target,
        emoji,
        id: id ?? undefined,
        person,
      }),
    );
  return { steps, statements: unwanted.filter(stays).map(forgetOwnReaction) };
}

export async function currentTally(context: PlanContext): Promise<string | undefined> {
  const byKey = Map.groupBy(await visibleReactions(context), (reaction) => reaction.key);
  const counts = [...byKey.values()].map((same) => [same[0]?.emoji ?? "", same.length] as const);
  return tallyLine(counts, FOOTER_LENGTH) || undefined;
}

/** Under our own copy where that has text; otherwise in one reply, which is kept current. */
export async function planTally(context: PlanContext): Promise<Draft> {
  const { clock, store, route, messageId } = context;
  const [message, copies, presence, current] = await Promise.all([
    store.run(messageById(messageId)),
    store.run(copiesIn(messageId, route.target.id)),
    store.run(presenceIn(messageId, route.target.id)),
    currentTally(context),
  ]);
  if (!message) return { steps: [] };
  const carrier = textsAmong(copies).findLast((copy) => copy.state === "live");
  if (carrier) return { steps: message.deleted ? [] : [{ do: "footer", target: asSent(carrier), footer: current }] };

  const reply = copies.findLast((copy) => copy.role === "tally" && copy.state !== "removed");
  if (reply?.state === "moderated") return { steps: [] };
  if (current === undefined || !presence) return reply ? removals([reply]) : { steps: [] };
  const part: TextPart = { kind: "text", body: plain(current), tone: "notice" };
  const hash = digest(current);
  if (reply) return { steps: reply.hash === hash ? [] : [{ do: "edit", target: asSent(reply), part, hash }] };
  const placement = { replyTo: presence.nativeId, writtenAt: clock.now() };
  return { steps: [{ do: "send", part, placement, slot: { role: "tally", position: 0, hash } }] };
}
