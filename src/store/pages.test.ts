import { expect, test } from "vitest";
import { pageOf } from "./pages.ts";

test.each([
  ["all of a short list", [10, 10], { ids: [0, 1], hasMore: false }],
  ["a full page", [10, 10, 10], { ids: [0, 1, 2], hasMore: true }],
  ["no more than fits one read", [1_500_000, 1_500_000], { ids: [0], hasMore: true }],
  ["one row of any size", [50_000_000], { ids: [0], hasMore: false }],
])("a page has %s", (_what, sizes, page) => {
  const rows = sizes.map((bytes, id) => ({ id, bytes }));
  expect(pageOf(rows, 3)).toEqual(page);
});
