import type { Author, Post } from "../../envelope/events.ts";
import type { Attribution, TextPart } from "../../envelope/outgoing.ts";
import { cleanName } from "../../format/names.ts";
import { isBlank, mapInlines, prepend, type RichText } from "../../format/tree.ts";
import type { PlanContext } from "./context.ts";
import { translateMentions } from "./mentions.ts";
import { type Parts, splitToFit } from "./parts.ts";
import { forwardMark, lateMark, replyMark } from "./wording.ts";

const LONGEST_NAME = 60;
const LONGEST_LABEL = 80;

export interface Marks {
  /** When it was written, for a message that arrives late. */
  readonly lateSince?: number;
  /** A reply whose parent has no copy here. */
  readonly orphan?: boolean;
  readonly quote?: RichText;
}

export function attribute({ connections, topology, route }: PlanContext, author: Author): Attribution {
  const { account } = route.source;
  const name = cleanName(author.name, LONGEST_NAME) || cleanName(author.id, LONGEST_NAME);
  const values: Record<string, string> = {
    name,
    account,
    platform: connections.platformTitle(account),
    bridge: route.rules.bridge,
  };
  const filled = route.rules.author_template.replace(
    /\{(name|account|platform|bridge)\}/g,
    (_, key: string) => values[key] ?? "",
  );
  return {
    label: filled === name ? name : cleanName(filled, LONGEST_LABEL),
    name,
    id: author.id,
    realm: topology.identity(account)?.realm ?? "",
    avatarUrl: author.avatarUrl,
  };
}

/** The messages that carry a body to the target: marked, safe there, each short enough, and no more than `maxParts`. */
export function composeText(
  context: PlanContext,
  author: Attribution,
  content: Pick<Post, "body" | "tone" | "forwardedFrom">,
  marks: Marks = {},
  maxParts = context.settings.delivery.max_parts,
): Parts {
  const { settings, route, adapter } = context;
  if (isBlank(content.body)) return [];
  const inItalics = content.tone === "action" && !adapter.abilities.actions;
  const lead = [
    ...(marks.lateSince === undefined ? [] : lateMark(marks.lateSince, settings.delivery.time_zone)),
    ...(marks.orphan ? replyMark() : []),
    ...(content.forwardedFrom === undefined ? [] : forwardMark(content.forwardedFrom)),
  ];
  const whole: TextPart = { kind: "text", author, body: content.body, tone: inItalics ? undefined : content.tone };
  return splitToFit(adapter, whole, maxParts, (head) => {
    let body = translateMentions(context, route, head);
    if (inItalics) body = mapInlines(body, (inline) => ({ ...inline, style: { ...inline.style, italic: true } }));
    if (marks.quote) body = [{ type: "quote", blocks: marks.quote }, ...body];
    return prepend(lead, body);
  });
}
