import { expect, test } from "vitest";
import { paragraph, plain } from "../format/tree.ts";
import { contentHash, digest } from "./hash.ts";

test("digests keep their values, since they are stored", () => {
  expect([contentHash({ body: plain("ok") }), digest("U012ANA")]).toEqual([8814499623971, 7550352185668]);
});

test("a mention's name is no part of the content, but its id is", () => {
  const hashOf = (id, name) => contentHash({ body: [paragraph({ type: "user", id, name })] });
  expect(hashOf("U1", "Ana")).toBe(hashOf("U1", ""));
  expect(hashOf("U1", "Ana")).not.toBe(hashOf("U2", "Ana"));
});
