import { z } from "zod";
import type { AccountState } from "../../../src/envelope/host.ts";
import { type Inline, inlinesOf, mapInlines, type RichText, text } from "../../../src/format/tree.ts";
import type { Content } from "../schemas.ts";
import type { Session } from "../session.ts";
import { recallGhost } from "./ghost.ts";
import { type Person, personOf } from "./ghost-ids.ts";

const MOST_MENTIONS = 100;
const LETTER = /[\p{L}\p{N}_]/u;

const listedSchema = z.object({ user_ids: z.array(z.string()) });

/** Turns each mention of a ghost into one of the person behind it. */
export async function resolveGhosts(
  body: RichText,
  content: Content,
  nameOf: (user: string) => string | undefined,
  { session, state }: { session: Session; state: AccountState },
): Promise<RichText> {
  if (!session.hasGhosts) return body;
  const listed = listedSchema.safeParse(content["m.mentions"]).data?.user_ids ?? [];
  const ghosts = [...new Set([...usersIn(body), ...listed])].filter((user) => session.isGhost(user));
  const people = new Map<string, Person | undefined>();
  let pilled = body;
  for (const ghost of ghosts.slice(0, MOST_MENTIONS)) {
    people.set(ghost, personOf(ghost, session.server) ?? (await recallGhost(state, ghost)));
    pilled = withPill(pilled, ghost, nameOf(ghost));
  }
  return mapInlines(pilled, (inline) => {
    const person = inline.type === "user" ? people.get(inline.id) : undefined;
    return person && inline.type === "user" ? { ...inline, id: person.id, realm: person.realm } : inline;
  });
}

const usersIn = (body: RichText): string[] =>
  inlinesOf(body).flatMap((inline) => (inline.type === "user" ? inline.id : []));

/** A client without pills lists a user in `m.mentions`, and writes the id or the name. This makes that word a pill. */
function withPill(body: RichText, id: string, name: string | undefined): RichText {
  let isPlaced = usersIn(body).includes(id);
  const words = name === undefined ? [id] : [id, `@${name}`, name];
  return body.flatMap((block) =>
    block.type === "quote"
      ? block
      : mapInlines([block], (inline) => {
          if (isPlaced || inline.type !== "text" || inline.style?.code || inline.style?.link) return inline;
          const [before, after] = words.map((word) => around(inline.text, word)).find(Boolean) ?? [];
          if (before === undefined || after === undefined) return inline;
          isPlaced = true;
          const rest = (part: string): Inline[] => (part === "" ? [] : [text(part, inline.style)]);
          return [...rest(before), { type: "user", id, name: name ?? "", style: inline.style }, ...rest(after)];
        }),
  );
}

function around(whole: string, word: string): [string, string] | undefined {
  const start = whole.indexOf(word);
  const [before, after] = [whole.slice(0, start), whole.slice(start + word.length)];
  return start < 0 || LETTER.test(before.slice(-1) + after.slice(0, 1)) ? undefined : [before, after];
}
