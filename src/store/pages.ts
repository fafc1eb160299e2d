/** Stored JSON is parsed as it is read, and a page of huge messages would block every room. */
const PAGE_BYTES = 2_000_000;

export interface Page {
  readonly ids: readonly number[];
  readonly hasMore: boolean;
}

/** The first of `rows`, which were asked for with `limit`, and as many more as fit into one read. */
export function pageOf(rows: readonly { readonly id: number; readonly bytes: number }[], limit: number): Page {
  const ids: number[] = [];
  let total = 0;
  for (const { id, bytes } of rows) {
    total += bytes;
    if (total > PAGE_BYTES && ids.length > 0) break;
    ids.push(id);
  }
  return { ids, hasMore: ids.length < rows.length || rows.length === limit };
}
