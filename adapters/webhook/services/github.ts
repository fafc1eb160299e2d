import { z } from "zod";
import { readMarkdown } from "../../../src/format/markdown-read.ts";
import type { Inline, RichText } from "../../../src/format/tree.ts";
import { checked, invalid, optional } from "../rejection.ts";
import { line, listed, quoted, strong, words } from "../shapes/card.ts";
import { excerpt, type Service, signature } from "./service.ts";

const MOST_COMMITS = 10;

const page = z.object({ html_url: optional, body: optional });
const ticket = page.extend({ number: z.number(), title: z.string(), merged: z.boolean().nullish() });
const common = z.object({
  action: optional,
  repository: z.object({ full_name: z.string(), html_url: optional }),
  sender: z.object({ login: z.string() }).nullish(),
});

/** The rest of the sentence that starts with the repository and the sender, and what goes below it. */
type Summary = readonly [sentence: (string | Inline[])[], below?: RichText] | undefined;

const telling =
  <T>(schema: z.ZodType<T>, tell: (event: T, action: string) => Summary) =>
  (json: unknown, action: string): Summary =>
    tell(checked(schema, json), action);

const code = (value: string, url?: string | null): Inline[] => words(value, url, { code: true });
const named = (it: z.infer<typeof ticket>, url = it.html_url): Inline[] => words(`#${it.number} ${it.title}`, url);
const remark = (body: string | null | undefined): RichText => quoted(readMarkdown(excerpt(body)));

const push = z.object({
  ref: z.string(),
  deleted: z.boolean().nullish(),
  forced: z.boolean().nullish(),
  compare: optional,
  commits: z.array(z.object({ id: z.string(), message: z.string(), url: optional })).default([]),
});

function tellPush({ ref, deleted, forced, compare, commits }: z.infer<typeof push>): Summary {
  const name = code(ref.replace(/^refs\/\w+\//, ""));
  const kind = ref.startsWith("refs/tags/") ? "tag" : "branch";
  const verb = deleted ? "deleted" : forced ? "force-pushed" : "pushed";
  if (commits.length === 0) return [[`${verb} the ${kind}`, name]];
  const items = commits
    .slice(0, MOST_COMMITS)
    .map((it) => line(code(it.id.slice(0, 7), it.url), it.message.split("\n", 1)[0]));
  if (commits.length > MOST_COMMITS) items.push(line(`and ${commits.length - MOST_COMMITS} more`));
  return [
    [verb, words(`${commits.length} commit${commits.length === 1 ? "" : "s"}`, compare), "to", name],
    listed(items),
  ];
}

function tellTicket(noun: string, it: z.infer<typeof ticket>, action: string): Summary {
  if (action === "ready_for_review") return [["asks for a review of", named(it)]];
  if (!["opened", "closed", "reopened"].includes(action)) return undefined;
  const verb = action === "closed" && it.merged ? "merged" : action;
  return [[`${verb} the ${noun}`, named(it)], action === "opened" ? remark(it.body) : []];
}

const tellComment = (on: z.infer<typeof ticket>, comment: z.infer<typeof page>, action: string): Summary =>
  action === "created" ? [["commented on", named(on, comment.html_url)], remark(comment.body)] : undefined;

const VERDICTS: Record<string, string> = { approved: "approved", changes_requested: "requested changes to" };

const EVENTS = new Map(
  Object.entries({
    push: telling(push, tellPush),
    issues: telling(z.object({ issue: ticket }), ({ issue }, action) => tellTicket("issue", issue, action)),
    pull_request: telling(z.object({ pull_request: ticket }), (it, action) =>
      tellTicket("pull request", it.pull_request, action),
    ),
    pull_request_review: telling(
      z.object({ pull_request: ticket, review: page.extend({ state: z.string() }) }),
      ({ pull_request: request, review }, action) => {
        const verb = VERDICTS[review.state.toLowerCase()] ?? "reviewed";
        return action === "submitted" ? [[verb, named(request, review.html_url)], remark(review.body)] : undefined;
      },
    ),
    issue_comment: telling(z.object({ issue: ticket, comment: page }), (it, action) =>
      tellComment(it.issue, it.comment, action),
    ),
    pull_request_review_comment: telling(z.object({ pull_request: ticket, comment: page }), (it, action) =>
      tellComment(it.pull_request, it.comment, action),
    ),
    commit_comment: telling(z.object({ comment: page.extend({ commit_id: z.string() }) }), ({ comment }) => [
      ["commented on", code(comment.commit_id.slice(0, 7), comment.html_url)],
      remark(comment.body),
    ]),
    release: telling(
      z.object({ release: page.extend({ tag_name: z.string(), name: optional }) }),
      ({ release }, action) =>
        action === "published"
          ? [["published the release", words(release.name || release.tag_name, release.html_url)], remark(release.body)]
          : undefined,
    ),
    deployment_status: telling(
      z.object({
        deployment: z.object({ environment: z.string() }),
        deployment_status: z.object({ state: z.string(), description: optional, target_url: optional }),
      }),
      ({ deployment, deployment_status: status }) => [
        ["deploys to", code(deployment.environment), "·", strong(status.state.replaceAll("_", " "), status.target_url)],
        remark(status.description),
      ],
    ),
  }),
);

export const github: Service = {
  proof: "X-Hub-Signature-256",
  expected: signature,
  read(json, header) {
    const event = header("X-GitHub-Event");
    if (!event) throw invalid("X-GitHub-Event", "is missing");
    const tell = EVENTS.get(event);
    if (!tell) return undefined;
    const { action, repository, sender } = checked(common, json);
    const [sentence, below = []] = tell(json, action ?? "") ?? [];
    if (!sentence) return undefined;
    const lead = line(strong(repository.full_name, repository.html_url), "·", sender?.login ?? "someone", ...sentence);
    return { body: [...lead, ...below], key: header("X-GitHub-Delivery") };
  },
};
