import { readFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { packageRoot } from "../lib/package-root.ts";

/** What the migrations up to some version have made. Anything else in the database is someone else's. */
export interface Layout {
  /** Each comes after those that it refers to. */
  readonly tables: readonly Table[];
  readonly sequences: readonly string[];
  readonly enums: readonly string[];
}

export interface Table {
  readonly name: string;
  /** Those that are written, rather than computed. */
  readonly columns: readonly string[];
  /** For every column, the SQL of what it holds when nothing has been written to it. */
  readonly defaults: ReadonlyMap<string, string>;
}

const valuesOf = <T>(schema: z.ZodType<T>) => z.record(z.string(), schema).transform((it) => Object.values(it));
const named = z.object({ name: z.string() });
const column = named.extend({
  type: z.string(),
  /** Present for an enum. */
  typeSchema: z.string().optional(),
  default: z.union([z.string(), z.number(), z.boolean()]).optional(),
  generated: z.unknown().optional(),
  identity: named.optional(),
});
const table = named.extend({ columns: valuesOf(column), foreignKeys: valuesOf(z.object({ tableTo: z.string() })) });
const snapshot = z.object({ tables: valuesOf(table), sequences: valuesOf(named), enums: valuesOf(named) });

type Described = z.infer<typeof table>;

/** Read from the snapshot that drizzle-kit keeps beside each migration. */
export function layoutAt(version: number): Layout {
  const file = join(packageRoot, "migrations", "meta", `${String(version - 1).padStart(4, "0")}_snapshot.json`);
  const { tables, sequences, enums } = snapshot.parse(JSON.parse(readFileSync(file, "utf8")));
  const identities = tables.flatMap(({ columns }) => columns.flatMap(({ identity }) => identity ?? []));
  return {
    tables: parentsFirst(tables).map(({ name, columns }) => ({
      name,
      columns: columns.filter((it) => !it.generated).map((it) => it.name),
      defaults: new Map(columns.map((it) => [it.name, `(${it.default ?? null})::${it.typeSchema ? "text" : it.type}`])),
    })),
    sequences: [...sequences, ...identities].map(({ name }) => name),
    enums: enums.map(({ name }) => name),
  };
}

function parentsFirst(tables: readonly Described[]): Described[] {
  const left = new Map(tables.map((it) => [it.name, it]));
  const withParents = (name: string): Described[] => {
    const next = left.get(name);
    left.delete(name);
    return next ? [...next.foreignKeys.flatMap(({ tableTo }) => withParents(tableTo)), next] : [];
  };
  return tables.flatMap(({ name }) => withParents(name));
}
