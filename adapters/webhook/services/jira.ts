import { z } from "zod";
import { readText } from "../../../src/format/text.ts";
import { lighten } from "../../../src/format/tidy.ts";
import type { Inline, RichText } from "../../../src/format/tree.ts";
import { checked, optional } from "../rejection.ts";
import { line, listed, quoted, strong, words } from "../shapes/card.ts";
import { excerpt, type Service, signature } from "./service.ts";

const person = z.object({ displayName: optional }).nullish();
const outline = z.object({ webhookEvent: z.string(), user: person });
const issue = z.object({ key: z.string(), self: optional, fields: z.object({ summary: optional }).nullish() });
const aboutIssue = z.object({
  issue,
  // As a plain object, a change that lacks `toString` would seem to have one.
  changelog: z.object({ items: z.array(z.record(z.string(), z.unknown())) }).nullish(),
  comment: z.object({ author: person, body: z.unknown() }).nullish(),
});
const aboutSprint = z.object({ sprint: z.object({ name: z.string(), goal: optional }) });

/** Jira names only an issue's place in its API. */
function named({ key, self, fields }: z.infer<typeof issue>): Inline[] {
  const site = /^(https?:\/\/.+?)\/rest\//.exec(self ?? "")?.[1];
  return words(`${key} ${fields?.summary ?? ""}`, site && `${site}/browse/${encodeURIComponent(key.toWellFormed())}`);
}

const shown = (value: unknown): string => (typeof value === "string" && value) || "none";

/** A comment is text, or a document whose leaves are. */
function wordsOf(node: unknown, depth = 0): string {
  if (typeof node === "string") return node;
  const { text, type, content } = Object(node);
  const inner = Array.isArray(content) && depth < 20 ? content.map((it) => wordsOf(it, depth + 1)).join("") : "";
  return (typeof text === "string" ? text : inner) + (type === "paragraph" || type === "hardBreak" ? "\n" : "");
}

function tell(json: unknown): RichText {
  const { webhookEvent: event, user } = checked(outline, json);
  const [, sprintVerb] = /^sprint_(started|closed)$/.exec(event) ?? [];
  if (sprintVerb) {
    const { sprint } = checked(aboutSprint, json);
    return [...line("The sprint", strong(sprint.name), `has ${sprintVerb}`), ...quoted(readText(excerpt(sprint.goal)))];
  }
  if (!/^(jira:issue_(created|updated|deleted)|comment_created)$/.test(event)) return [];
  const { issue, changelog, comment } = checked(aboutIssue, json);
  if (event === "comment_created") {
    const author = comment?.author?.displayName ?? "Someone";
    return [...line(author, "commented on", named(issue)), ...quoted(readText(excerpt(wordsOf(comment?.body))))];
  }
  const lead = line(user?.displayName ?? "Someone", event.replace("jira:issue_", ""), named(issue));
  if (event !== "jira:issue_updated") return lead;
  const changes = (changelog?.items ?? [])
    .filter(({ field }) => field === "status" || field === "assignee")
    .map((it) => line(shown(it.field), shown(it.fromString), "→", strong(shown(it.toString))));
  return changes.length > 0 ? [...lead, ...listed(changes)] : [];
}

export const jira: Service = {
  proof: "X-Hub-Signature",
  expected: signature,
  read(json, header) {
    const body = lighten(tell(json));
    return body.length > 0 ? { body, key: header("X-Atlassian-Webhook-Identifier") } : undefined;
  },
};
