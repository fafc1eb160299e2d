import { Failure } from "../../../src/envelope/failure.ts";
import type { AccountState } from "../../../src/envelope/host.ts";
import type { Json } from "../../../src/envelope/ids.ts";
import { NEW_DEVICE } from "./device-ownership.ts";
import { type Entry, IndexedDb, type Layout, onWrite, type Table } from "./indexed-db.ts";
import type { Seal } from "./seal.ts";

const LAYOUTS = "layouts";

/** The database and the table, then the entry's key and value. */
type Row = [string, unknown, unknown];

const placeOf = (table: Table): string => `${table.rawDatabase.name} ${table.name}`;

/** Keeps a device's IndexedDB in the account's state, as one sealed row for each entry. */
export function createKeyStore(state: AccountState, seal: Seal, prefix: string) {
  const memory = new IndexedDb();
  /** The entries that have a row, with its name. */
  const savedEntries = new Map<Table, Map<Entry, string>>();
  const written = new Set<Table>();
  let unsaved: Record<string, Json> = {};

  /** Seals a value of our own into the next commit. */
  function include(name: string, value: unknown): void {
    unsaved[name] = seal.close(value);
  }

  async function restore(): Promise<void> {
    const rows = new Map(await state.list(prefix));
    if (rows.size === 0) return;
    for (const layout of unseal<Layout[]>(rows.get(prefix + LAYOUTS))) await memory.create(layout);
    rows.delete(prefix + LAYOUTS);
    const tables = new Map(memory.tables.map((table) => [placeOf(table), table]));
    for (const [name, sealed] of rows) {
      const [place, key, value] = unseal<Row>(sealed);
      const table = tables.get(place) as Table;
      const entry = { key, value };
      table.storeRecord(entry, false);
      savedEntries.set(table, (savedEntries.get(table) ?? new Map()).set(entry, name));
    }
  }

  /** What opens with our seal was written by this code, and needs no other check. */
  function unseal<T>(sealed: Json | undefined): T {
    const value = seal.open(sealed);
    if (value !== undefined) return value as T;
    throw new Failure("account", "the encryption keys in the database are damaged", { cure: NEW_DEVICE });
  }

  function collect(table: Table): void {
    const saved = savedEntries.get(table) ?? new Map<Entry, string>();
    savedEntries.set(table, saved);
    const present = new Set(table.records.values());
    for (const [entry, name] of saved) {
      if (present.delete(entry)) continue;
      saved.delete(entry);
      unsaved[name] = null;
    }
    for (const entry of present) {
      const name = prefix + seal.nameFor([placeOf(table), entry.key]);
      saved.set(entry, name);
      include(name, [placeOf(table), entry.key, entry.value] satisfies Row);
    }
  }

  return {
    include,
    /** Restores what is stored, and lets the library open it, which may create or migrate its tables. */
    async open<T>(openLibrary: () => Promise<T>): Promise<T> {
      await restore();
      const opened = await memory.lend(openLibrary);
      const { tables, layouts } = memory;
      for (const [table, entries] of savedEntries) {
        if (!tables.includes(table)) for (const name of entries.values()) unsaved[name] = null;
      }
      for (const table of tables) {
        written.add(table);
        onWrite(table, () => written.add(table));
      }
      include(prefix + LAYOUTS, layouts);
      return opened;
    },

    /** Commits every change at once. Call it only while the library is idle, or half a change could be stored. */
    async save(): Promise<void> {
      for (const table of written) collect(table);
      written.clear();
      if (Object.keys(unsaved).length === 0) return;
      await state.set(unsaved);
      unsaved = {};
    },
  };
}

export type KeyStore = ReturnType<typeof createKeyStore>;
