import { randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type * as DuckDB from '@duckdb/node-api';
import { isNear, messageOf, present } from '../common/errors.js';
import { loadPackage } from '../common/load-package.js';
import { GB, MB } from '../common/numbers.js';
import { quoteList, quoteName, quoteText } from '../common/quote.js';

/** Loads DuckDB on first use, so that commands which only read job state start without it. */
export function duckdb(): typeof DuckDB {
  return loadPackage('@duckdb/node-api');
}

/** DuckDB suggests its nearest name, however far that is. */
function withoutFarGuess(message: string): string {
  const [, start = '', name = '', guess = ''] =
    /^(.* with name (.+) does not exist!)\s+Did you mean "(.*)"\?$/.exec(message) ?? [];
  return guess && !isNear(name, guess.replace(/.*\./, '')) ? start : message;
}

/** An error that DuckDB raised, with its class ("Conversion", "Binder", "Out of Memory") apart from its text. */
export class DuckError extends Error {
  override readonly name = 'DuckError';
  readonly category: string;

  constructor(raw: string) {
    const match = /([A-Z][A-Za-z ]*?) Error: ([\s\S]*)/.exec(raw);
    // The quoted line is of generated SQL, which would mean nothing to a user.
    super(withoutFarGuess((match?.[2] ?? raw).replace(/\s*\n+LINE \d+:[\s\S]*$/, '').trim()));
    this.category = match?.[1] ?? 'Unknown';
  }

  /** Whether the query or its data is at fault, so that another attempt would fail alike. */
  get isMistake(): boolean {
    return !['Out of Memory', 'IO', 'INTERNAL', 'FATAL', 'INTERRUPT'].includes(this.category);
  }
}

/** `isLowMemory` asks those who write through the database for small buffers and files, at some cost in time. */
export type DatabaseLimits = Readonly<{ memoryBytes?: number; threads?: number; isLowMemory?: boolean }>;

/** An in-memory DuckDB that can load no extension, and touch no file outside its own folder but its `inputs`. */
export class Database {
  /** DuckDB cannot drop a function, so such a database serves no other job. */
  hasUserFunctions = false;

  private constructor(
    private readonly instance: DuckDB.DuckDBInstance,
    public connection: DuckDB.DuckDBConnection,
    readonly folder: string,
    public limits: DatabaseLimits,
    readonly inputs: ReadonlySet<string>,
  ) {}

  static async open(
    folder: string,
    { memoryBytes, threads }: DatabaseLimits = {},
    inputs: readonly string[] = [],
  ): Promise<Database> {
    await fs.mkdir(folder, { recursive: true });
    const instance = await duckdb().DuckDBInstance.create(':memory:', {
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      enable_external_file_cache: 'false',
      temp_directory: path.join(folder, 'spill'),
      ...(memoryBytes && { memory_limit: `${Math.floor(memoryBytes)}B` }),
      ...(threads && { threads: String(threads) }),
    });
    const database = new Database(
      instance,
      await instance.connect(),
      folder,
      { memoryBytes, threads },
      new Set(inputs),
    );
    // An ASOF join with further conditions fails in DuckDB's nested loop for small inputs.
    await database.run(`
      SET GLOBAL asof_loop_join_threshold = 0;
      SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'; SET home_directory = ${quoteText(folder)};
      SET allowed_directories = ${quoteList([folder])}; SET allowed_paths = ${quoteList(inputs)};
      SET enable_external_access = false`);
    return database;
  }

  /** Drops every table, view, macro and attached database, and all that the connection held. Global settings stay. */
  async empty(): Promise<void> {
    this.connection.closeSync();
    this.connection = await this.connect();
    const attached = await this.rows<{ name: string }>(
      `SELECT database_name AS name FROM duckdb_databases() WHERE database_name NOT IN ('system', 'temp')`,
    );
    // The database that is in use cannot be detached.
    const other = quoteName(randomUUID());
    await this.run(`
      ATTACH ':memory:' AS ${other}; USE ${other};
      ${attached.map(({ name }) => `DETACH ${quoteName(name)};`).join(' ')}
      ATTACH ':memory:' AS memory; USE memory; DETACH ${other}; RESET search_path`);
  }

  /** The allocator keeps what DuckDB frees, by default up to 512 MB, so that too is held to a share of the limit. */
  async limit(limits: Required<DatabaseLimits>): Promise<void> {
    const { memoryBytes, threads } = limits;
    // Setting the limit also gives back all freed memory, which the next task must then fault in again.
    if (memoryBytes >= GB && isDeepStrictEqual(limits, this.limits)) return;
    const kept = (most: number) => `'${Math.floor(Math.min(most, memoryBytes / 6))}B'`;
    await this.run(`
      SET threads = ${threads}; SET memory_limit = '${Math.floor(memoryBytes)}B';
      SET allocator_flush_threshold = ${kept(128 * MB)};
      SET allocator_bulk_deallocation_flush_threshold = ${kept(512 * MB)}`);
    this.limits = limits;
  }

  /** Hands freed memory back to the system, which DuckDB does when its limit is set. */
  async release(): Promise<void> {
    const { memoryBytes } = this.limits;
    if (memoryBytes) await this.run(`SET memory_limit = '${Math.floor(memoryBytes)}B'`);
  }

  /** Keeps spill within the disk that is free now. DuckDB itself looks only once, when it first spills. */
  async limitSpill(): Promise<void> {
    const { bavail, bsize } = await fs.statfs(this.folder);
    await this.run(`SET max_temp_directory_size = '${Math.floor(bavail * bsize * 0.9)}B'`);
  }

  /** Another connection, for a query that runs while this one's does. The caller closes it. */
  connect(): Promise<DuckDB.DuckDBConnection> {
    return translate(this.instance.connect());
  }

  /** Runs `work` on another connection to this database. */
  async beside<T>(work: (database: Database) => Promise<T>): Promise<T> {
    const connection = await this.connect();
    try {
      return await work(new Database(this.instance, connection, this.folder, this.limits, this.inputs));
    } finally {
      connection.closeSync();
    }
  }

  async run(sql: string): Promise<void> {
    await translate(this.connection.run(sql));
  }

  /** Runs SQL that holds a user's text, and refuses it if that text has added a second statement. */
  async runOne(sql: string): Promise<void> {
    const statements = await translate(this.connection.extractStatements(sql));
    if (statements.count !== 1) throw new DuckError('Parser Error: it holds more than one statement');
    await this.run(sql);
  }

  /** The rows as JSON values, keyed by column name. Numbers wider than 32 bits arrive as text. */
  async rows<Row>(sql: string): Promise<Row[]> {
    return (await translate(this.connection.runAndReadAll(sql))).getRowObjectsJson() as Row[];
  }

  /** The first row's values as text. */
  async texts(sql: string): Promise<(string | null)[]> {
    const [row] = (await translate(this.connection.runAndReadAll(sql))).getRows();
    return present(row, 'a row').map((value) => (value === null ? null : String(value)));
  }

  /** The first value of the first row, as text. */
  async text(sql: string): Promise<string> {
    return present((await this.texts(sql))[0]);
  }

  /** The names and types that a query would return. Nothing runs. */
  async describe(sql: string): Promise<{ name: string; type: string }[]> {
    const rows = await this.rows<{ column_name: string; column_type: string }>(`DESCRIBE ${sql}`);
    return rows.map((row) => ({ name: row.column_name, type: row.column_type }));
  }

  /** Binds one statement exactly as it was written and returns its column names. Nothing runs. */
  async columnNames(statement: string): Promise<string[]> {
    // The optimizer can take gigabytes to move a filter down through projections that each use a column twice.
    await this.run('PRAGMA disable_optimizer');
    const prepared = await translate(this.connection.prepare(statement)).finally(() =>
      this.run('PRAGMA enable_optimizer'),
    );
    const names = Array.from({ length: prepared.columnCount }, (_, i) => prepared.columnName(i));
    prepared.destroySync();
    return names;
  }

  close(): void {
    this.connection.closeSync();
    this.instance.closeSync();
  }
}

/** Turns whatever a DuckDB call rejects with into a `DuckError`. */
export async function translate<T>(call: Promise<T>): Promise<T> {
  try {
    return await call;
  } catch (error) {
    throw new DuckError(messageOf(error));
  }
}
