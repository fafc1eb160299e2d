import { Mutex } from "async-mutex";
import * as fake from "fake-indexeddb";

// The crypto library keeps its keys in IndexedDB and nowhere else. This is all that is known of the one in memory
// that stands in for it. It reaches into fake-indexeddb's private fields, so that version is pinned.

type KeyPath = string | string[];

export interface Entry {
  readonly key: unknown;
  /** A write replaces the whole entry, so one that is still the same object has not changed. */
  readonly value: unknown;
}

export interface Layout {
  readonly name: string;
  readonly version: number;
  readonly tables: readonly {
    readonly name: string;
    readonly keyPath: KeyPath | null;
    readonly autoIncrement: boolean;
    readonly indexes: readonly { name: string; keyPath: KeyPath; unique: boolean; multiEntry: boolean }[];
  }[];
}

export interface Table {
  readonly name: string;
  readonly keyPath: KeyPath | null;
  readonly autoIncrement: boolean;
  readonly rawDatabase: { readonly name: string };
  readonly rawIndexes: ReadonlyMap<string, Layout["tables"][number]["indexes"][number]>;
  readonly records: { values(): Iterable<Entry> };
  storeRecord(entry: Entry, noOverwrite: boolean): unknown;
  deleteRecord(...args: unknown[]): unknown;
  clear(...args: unknown[]): unknown;
}

interface Database {
  readonly name: string;
  readonly version: number;
  readonly rawObjectStores: ReadonlyMap<string, Table>;
}

const { IDBCursor, IDBCursorWithValue, IDBDatabase, IDBKeyRange, IDBOpenDBRequest, IDBRequest } = fake;
// The library looks these classes up by name. They hold no data.
Object.assign(globalThis, { IDBCursor, IDBCursorWithValue, IDBDatabase, IDBKeyRange, IDBOpenDBRequest, IDBRequest });

const lending = new Mutex();

/** One device's databases. */
export class IndexedDb {
  readonly #factory = new fake.IDBFactory();

  get layouts(): Layout[] {
    return this.#databases.map(({ name, version, rawObjectStores }) => ({
      name,
      version,
      tables: [...rawObjectStores.values()].map(({ name, keyPath, autoIncrement, rawIndexes }) => ({
        name,
        keyPath,
        autoIncrement,
        indexes: [...rawIndexes.values()].map(({ name, keyPath, unique, multiEntry }) => ({
          name,
          keyPath,
          unique,
          multiEntry,
        })),
      })),
    }));
  }

  get tables(): Table[] {
    return this.#databases.flatMap((database) => [...database.rawObjectStores.values()]);
  }

  create({ name, version, tables }: Layout): Promise<void> {
    return new Promise((resolve, reject) => {
      const request = this.#factory.open(name, version);
      request.onupgradeneeded = () => {
        for (const { name, indexes, ...options } of tables) {
          const table = request.result.createObjectStore(name, options);
          for (const { name, keyPath, ...options } of indexes) table.createIndex(name, keyPath, options);
        }
      };
      request.onsuccess = () => resolve(request.result.close());
      request.onerror = () => reject(request.error);
    });
  }

  /** Is the global `indexedDB` for just as long as the library takes to open it. */
  lend<T>(open: () => Promise<T>): Promise<T> {
    return lending.runExclusive(() => {
      Object.assign(globalThis, { indexedDB: this.#factory });
      return open().finally(() => Reflect.deleteProperty(globalThis, "indexedDB"));
    });
  }

  get #databases(): Database[] {
    return [...(Reflect.get(this.#factory, "_databases") as Map<string, Database>).values()];
  }
}

export function onWrite(table: Table, listener: () => void): void {
  for (const method of ["storeRecord", "deleteRecord", "clear"] as const) {
    const write = table[method].bind(table) as (...args: unknown[]) => unknown;
    table[method] = (...args: unknown[]) => {
      listener();
      return write(...args);
    };
  }
}
