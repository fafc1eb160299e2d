import postgres from "postgres";
import type { Role } from "./embedded/share.ts";

/** An external database's URL, or else the folder of the embedded one. */
export interface Location {
  readonly database?: string;
  readonly data_dir: string;
}

export interface Database {
  readonly sql: postgres.Sql;
  readonly embedded: boolean;
  /** Why nothing that is committed would last, though the server may still say that it has. */
  loss(): string | undefined;
  /** After a failure: restarts the embedded server if it has died, or replaces `sql` with new connections. */
  revive(): Promise<void>;
  close(): Promise<void>;
}

/** The external database may answer later: worth another try. */
export class DatabaseUnreachable extends Error {
  override readonly name = "DatabaseUnreachable";
}

const POOL = {
  max: 5,
  // In seconds. Each idle connection holds about 4 MB on the server.
  idle_timeout: 20,
  connect_timeout: 10,
  keep_alive: 5,
  backoff: (attempt: number): number => Math.min(0.02 * 2 ** attempt, 1),
  onnotice: (): void => {},
};

const SESSION = {
  // What has been acknowledged to a platform must survive a power cut.
  synchronous_commit: "on",
  // A frozen or cut-off instance must not keep its locks from the one that takes over.
  idle_in_transaction_session_timeout: 5000,
  tcp_keepalives_idle: 5,
  tcp_keepalives_interval: 2,
  tcp_keepalives_count: 3,
};

const CLOSE_TIMEOUT_S = 2;

export function openDatabase({ database, data_dir }: Location, role: Role): Promise<Database> {
  return database === undefined ? openEmbedded(data_dir, role) : openExternal(database, role);
}

async function openEmbedded(dataDir: string, role: Role): Promise<Database> {
  const { shareServer } = await import("./embedded/share.ts");
  const share = await shareServer(dataDir, role);
  // While it backs off, the pool fails queries untried, even if the server has been revived.
  const sql = createPool(share.url, role, { ...share.options, backoff: () => 0.02 });
  return {
    sql,
    embedded: true,
    loss: share.loss,
    revive: share.revive,
    close: () => sql.end({ timeout: CLOSE_TIMEOUT_S }).finally(share.leave),
  };
}

async function openExternal(url: string, role: Role): Promise<Database> {
  checkUrl(url);
  let sql = createPool(url, role);
  const close = (): Promise<void> => sql.end({ timeout: CLOSE_TIMEOUT_S });
  try {
    await checkServer(sql);
  } catch (error) {
    await close();
    throw error;
  }
  return {
    get sql() {
      return sql;
    },
    embedded: false,
    loss: () => undefined,
    async revive() {
      // After a failover the old connections may lead nowhere, which TCP takes a quarter of an hour to notice.
      void sql.end({ timeout: 0 }).catch(() => {});
      sql = createPool(url, role);
    },
    close,
  };
}

function createPool(url: string, role: Role, options?: postgres.Options<Record<never, never>>): postgres.Sql {
  const sql = postgres(url, { ...POOL, ...options });
  // Set afterwards, since the URL's parameters would win over the options. Commands know a daemon by the name.
  Object.assign(sql.options.connection, SESSION, { application_name: `chatspan ${role}` });
  return sql;
}

/** A stray "/" or "?" would make part of the password pass for the host, and so appear in messages. */
function checkUrl(url: string): void {
  if (/^postgres(ql)?:\/\/[^/?]*([/?][^@]*)?$/i.test(url)) return;
  throw new Error(
    "`database` must look like postgres://USER:PASSWORD@HOST:5432/NAME. " +
      "In the password, write / as %2F, ? as %3F and @ as %40.",
  );
}

async function checkServer(sql: postgres.Sql): Promise<void> {
  const { host, port, path, database } = sql.options;
  const place = `"${database}" at ${path || host.map((name, index) => `${name}:${port[index]}`).join(", ")}`;
  await sql`select`.signal(AbortSignal.timeout(2 * POOL.connect_timeout * 1000)).catch((error: unknown) => {
    throw connectionError(error, place);
  });
  const encoding = sql.parameters.server_encoding;
  if (encoding === "UTF8") return;
  throw new Error(
    `The database ${place} is encoded in ${encoding}, and chatspan needs UTF8. Make one with ` +
      "`CREATE DATABASE chatspan ENCODING 'UTF8' LOCALE 'C.UTF-8' TEMPLATE template0` and name it in `database`.",
  );
}

function connectionError(error: unknown, place: string): Error {
  const { message, code } = error as NodeJS.ErrnoException;
  // SQLSTATE classes 08, 53 and 57: a broken connection, a lack of resources, a server starting or stopping.
  if (error instanceof postgres.PostgresError && !/^(08|53|57)/.test(error.code)) {
    return new Error(`The database ${place} refused the connection: ${message}. Check \`database\`.`);
  }
  // The error for a name with several addresses has a code but no message.
  return new DatabaseUnreachable(`The database ${place} cannot be reached: ${message || code}.`);
}
