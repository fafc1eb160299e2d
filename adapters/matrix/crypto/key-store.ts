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
export class KeyStore {
  readonly #memory = new IndexedDb();
  readonly #state: AccountState;
  readonly #seal: Seal;
  readonly #prefix: string;
  /** The entries that have a row, with its name. */
  readonly #saved = new Map<Table, Map<Entry, string>>();
  readonly #written = new Set<Table>();
  #unsaved: Record<string, Json> = {};

  constructor(state: AccountState, seal: Seal, prefix: string) {
    this.#state = state;
    this.#seal = seal;
    this.#prefix = prefix;
  }

  /** Restores what is stored, and lets the library open it, which may create or migrate its tables. */
  async open<T>(openLibrary: () => Promise<T>): Promise<T> {
    await this.#restore();
    const opened = await this.#memory.lend(openLibrary);
    const { tables, layouts } = this.#memory;
    for (const [table, entries] of this.#saved) {
      if (!tables.includes(table)) for (const name of entries.values()) this.#unsaved[name] = null;
    }
    for (const table of tables) {
      this.#written.add(table);
      onWrite(table, () => this.#written.add(table));
    }
    this.include(this.#prefix + LAYOUTS, layouts);
    return opened;
  }

  /** Seals a value of our own into the next commit. */
  include(name: string, value: unknown): void {
    this.#unsaved[name] = this.#seal.close(value);
  }

  /** Commits every change at once. Call it only while the library is idle, or half a change could be stored. */
  async save(): Promise<void> {
    for (const table of this.#written) this.#collect(table);
    this.#written.clear();
    if (Object.keys(this.#unsaved).length === 0) return;
    await this.#state.set(this.#unsaved);
    this.#unsaved = {};
  }

  async #restore(): Promise<void> {
    const rows = new Map(await this.#state.list(this.#prefix));
    if (rows.size === 0) return;
    for (const layout of this.#unseal<Layout[]>(rows.get(this.#prefix + LAYOUTS))) await this.#memory.create(layout);
    rows.delete(this.#prefix + LAYOUTS);
    const tables = new Map(this.#memory.tables.map((table) => [placeOf(table), table]));
    for (const [name, sealed] of rows) {
      const [place, key, value] = this.#unseal<Row>(sealed);
      const table = tables.get(place) as Table;
      const entry = { key, value };
      table.storeRecord(entry, false);
      this.#saved.set(table, (this.#saved.get(table) ?? new Map()).set(entry, name));
    }
  }

  /** What opens with our seal was written by this code, and needs no other check. */
  #unseal<T>(sealed: Json | undefined): T {
    const value = this.#seal.open(sealed);
    if (value !== undefined) return value as T;
    throw new Failure("account", "the encryption keys in the database are damaged", { cure: NEW_DEVICE });
  }

  #collect(table: Table): void {
    const saved = this.#saved.get(table) ?? new Map<Entry, string>();
    this.#saved.set(table, saved);
    const present = new Set(table.records.values());
    for (const [entry, name] of saved) {
      if (present.delete(entry)) continue;
      saved.delete(entry);
      this.#unsaved[name] = null;
    }
    for (const entry of present) {
      const name = this.#prefix + this.#seal.nameFor([placeOf(table), entry.key]);
      saved.set(entry, name);
      this.include(name, [placeOf(table), entry.key, entry.value] satisfies Row);
    }
  }
}
