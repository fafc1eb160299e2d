import { z } from "zod";
import { type RichText, stack } from "../../../src/format/tree.ts";
import { Rejection } from "../rejection.ts";
import { line, strong } from "./card.ts";

const MOST_ROWS = 6;
const BAR_CELLS = 10;
const DOTS = { ok: "🟢", warn: "🟡", err: "🔴", idle: "⚪" } as const;

// Each check's message is its code in the answer.
const upTo = (most: number, field: string, whenWrong: string) =>
  z.string(whenWrong).refine((value) => [...value].length <= most, `${field}_too_long`);
const amount = (field: string) => z.number(`${field}_invalid`).nonnegative(`${field}_invalid`);
const label = upTo(40, "label", "label_required").refine((value) => value.trim() !== "", "label_required");

const row = z.discriminatedUnion(
  "kind",
  [
    z.object({ kind: z.literal("counter"), label, value: z.number("value_invalid") }),
    z.object({
      kind: z.literal("status"),
      label,
      state: z.enum(["ok", "warn", "err", "idle"], "state_invalid"),
      text: upTo(120, "text", "text_invalid").nullish(),
    }),
    z.object({ kind: z.literal("text"), label, value: upTo(120, "value", "value_invalid") }),
    z.object({ kind: z.literal("progress"), label, current: amount("current"), max: amount("max") }),
  ],
  "kind_invalid",
);

export type Row = z.infer<typeof row>;

const snapshot = z.object({ rows: z.array(z.unknown()).min(1) });

export function readRows(json: unknown): Row[] {
  const rows = snapshot.safeParse(json).data?.rows;
  if (!rows) throw new Rejection(400, "rows_required");
  if (rows.length > MOST_ROWS) throw new Rejection(400, "too_many_rows");
  return rows.map((given, index) => {
    const { data, error } = row.safeParse(given);
    if (!data) throw new Rejection(400, `row_${index + 1}:${error?.issues[0]?.message}`);
    return data;
  });
}

export function drawRows(rows: readonly Row[]): RichText {
  return stack(rows.map((it) => line(strong(it.label), "·", shown(it))));
}

const grouped = (value: number): string => value.toLocaleString("en", { maximumSignificantDigits: 16 });

function shown(it: Row): string {
  switch (it.kind) {
    case "counter":
      return grouped(it.value);
    case "status":
      return `${DOTS[it.state]} ${it.text || it.state}`;
    case "text":
      return it.value;
    case "progress": {
      const filled = it.max === 0 ? 0 : Math.floor(Math.min(1, it.current / it.max) * BAR_CELLS);
      return `${grouped(it.current)} / ${grouped(it.max)} ${"▰".repeat(filled).padEnd(BAR_CELLS, "▱")}`;
    }
  }
}
