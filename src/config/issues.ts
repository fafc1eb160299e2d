import type { z } from "zod";
import type { Advice } from "../lib/refusal.ts";

/**
 * A schema's complaint, in the loader's words. The message of a check is the fix, as in "write a port"; the check may
 * name the problem too, in `params.problem`.
 */
export function adviceFor(issue: z.core.$ZodIssue): Advice {
  switch (issue.code) {
    case "invalid_key":
      return issue.issues[0] ? adviceFor(issue.issues[0]) : plainly(issue);
    case "invalid_union": {
      const closest = issue.errors.flat().find(({ code }) => code !== "invalid_type" && code !== "invalid_value");
      return closest ? adviceFor(closest) : plainly(issue);
    }
    case "too_small":
      return outOfRange(issue.origin, issue.inclusive === false ? "more than" : "at least", issue.minimum);
    case "too_big":
      return outOfRange(issue.origin, issue.inclusive === false ? "less than" : "at most", issue.maximum);
    case "custom":
      return plainly(issue, issue.params?.problem);
    default:
      return plainly(issue);
  }
}

function outOfRange(origin: string, relation: string, bound: number | bigint): Advice {
  if (origin === "array") return { problem: "has the wrong number of entries", fix: `List ${relation} ${bound}.` };
  if (origin === "string") return { problem: "has the wrong length", fix: `Use ${relation} ${bound} characters.` };
  return { problem: "is out of range", fix: `Write a number that is ${relation} ${bound}.` };
}

function plainly({ message }: z.core.$ZodIssue, problem = "is not valid"): Advice {
  // A message that starts with a key's name keeps its case.
  const sentence = message.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());
  return { problem, fix: /[.?…]$/.test(sentence) ? sentence : `${sentence}.` };
}
