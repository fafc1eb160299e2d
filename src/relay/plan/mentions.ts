import { inert, isMention } from "../../format/mentions.ts";
import { type Inline, mapInlines, type RichText } from "../../format/tree.ts";
import type { Route, Topology } from "../../links/topology.ts";
import type { Settings } from "../shared/settings.ts";

type Person = Settings["people"][number];

const indexes = new WeakMap<readonly Person[], Map<string, Person>>();
const keyOf = (account: string, id: string): string => `${account}\n${id.toLowerCase()}`;

function personIndex(people: readonly Person[]): ReadonlyMap<string, Person> {
  const index =
    indexes.get(people) ??
    new Map(people.flatMap((person) => Object.entries(person).map(([account, id]) => [keyOf(account, id), person])));
  indexes.set(people, index);
  return index;
}

/** Gives the mentions that are meant to notify the target's own ids, and turns all others into text. */
export function translateMentions(
  { settings, topology }: { readonly settings: Settings; readonly topology: Topology },
  route: Route,
  body: RichText,
): RichText {
  const target = route.target.account;

  const idOnTarget = (id: string, realm: string | undefined): string | undefined => {
    if (realm !== undefined && realm === topology.identity(target)?.realm) return id;
    const homes = realm === undefined ? [route.source.account] : topology.accountsIn(realm);
    return homes.map((account) => personIndex(settings.people).get(keyOf(account, id))?.[target]).find(Boolean);
  };

  return mapInlines(body, (inline): Inline => {
    if (!isMention(inline) || (inline.type === "everyone" && route.rules.mass_mentions)) return inline;
    if ("quoted" in inline) return inert(inline);
    if (inline.type === "group" && inline.realm && inline.realm === topology.identity(target)?.realm) return inline;
    const id = inline.type === "user" ? idOnTarget(inline.id, inline.realm) : undefined;
    return id === undefined ? inert(inline) : { type: "user", id, name: inline.name, style: inline.style };
  });
}
