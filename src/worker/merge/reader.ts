import v8 from 'node:v8';
import vm from 'node:vm';
import type * as DuckDB from '@duckdb/node-api';
import { InternalError, present } from '../../common/errors.js';
import { MB, sumOf } from '../../common/numbers.js';
import { DuckError, duckdb, translate } from '../../duckdb/database.js';
import { compareKeys, type KeyForm, type Keys, readKeys, UNMATCHABLE } from './keys.js';
import { CHUNK_ROWS, layoutOf, native, type Values, type VectorLayout, view } from './vectors.js';

/** One chunk of a side. `position` counts the rows before it. The views are valid while `chunk` is reachable. */
export type Batch = Readonly<{
  chunk: DuckDB.DuckDBDataChunk;
  columns: readonly Values[];
  keys: Keys;
  size: number;
  position: number;
  bytes: number;
}>;

export type Reading = Readonly<{
  connection: DuckDB.DuckDBConnection;
  /** SQL for the rows in key order, from a position on. */
  sqlFrom: (position: number) => string;
  keyColumn: number;
  keyForm: KeyForm;
  /** Whether running the SQL again would meet the same error. */
  isRepeatable: boolean;
  /** How much may be read between two runs of the garbage collector. */
  garbageBytes: number;
}>;

const READ_AHEAD_BYTES = 4 * MB;

/** Fetches a side's chunks ahead of the merge, which cannot wait for a promise, and checks their order. */
export class Reader {
  readonly types: readonly DuckDB.DuckDBLogicalType[];
  readonly layouts: readonly VectorLayout[];
  private queue: Batch[] = [];
  private position = 0;
  private last?: Readonly<{ keys: Keys; row: number }>;
  private state: 'reading' | 'seeking' | 'ended' = 'reading';
  private filling?: Promise<void>;
  private failure?: unknown;

  private constructor(
    private readonly reading: Reading,
    private result: DuckDB.DuckDBResult,
  ) {
    this.types = result.columnNames().map((_, i) => result.columnLogicalType(i));
    this.layouts = this.types.map((type) => layoutOf(type.logical_type));
  }

  /** Resolves once the first rows are there, and so after any sort has taken in all of its input. */
  static async open(reading: Reading): Promise<Reader> {
    const reader = new Reader(reading, await translate(reading.connection.stream(reading.sqlFrom(0))));
    await reader.fetch();
    reader.fill();
    return reader;
  }

  take(): Batch | 'later' | 'ended' {
    if (this.failure) throw this.failure;
    const batch = this.queue.shift();
    this.fill();
    return batch ?? (this.state === 'ended' ? 'ended' : 'later');
  }

  /** Has the batches that were last taken come again. */
  giveBack(batches: readonly Batch[]): void {
    this.queue.unshift(...batches);
  }

  seek(position: number): void {
    this.queue = [];
    this.position = position;
    this.last = undefined;
    this.state = 'seeking';
  }

  /** Resolves when the connection is idle. */
  async stop(): Promise<void> {
    this.state = 'ended';
    await this.filling;
    this.queue = [];
  }

  private get hasRoom(): boolean {
    const isFull = this.queue.length > 1 && sumOf(this.queue, (batch) => batch.bytes) >= READ_AHEAD_BYTES;
    return this.state !== 'ended' && !this.failure && !isFull;
  }

  private fill(): void {
    if (this.filling || !this.hasRoom) return;
    this.filling = this.fetch()
      .catch((error: unknown) => {
        this.failure = error;
      })
      .then(() => {
        this.filling = undefined;
        this.fill();
      });
  }

  private async fetch(): Promise<void> {
    const { connection, sqlFrom } = this.reading;
    if (this.state === 'seeking') {
      this.state = 'reading';
      this.result = await translate(connection.stream(sqlFrom(this.position)));
    }
    const chunk = await translate(this.result.fetchChunk());
    // A seek or a stop in the meantime has made this chunk stale.
    if (this.state !== 'reading') return;
    if (chunk && chunk.rowCount > 0) this.accept(chunk);
    else if (this.result.returnType === duckdb().ResultReturnType.INVALID) await this.explainFailure();
    else this.state = 'ended';
  }

  private accept(chunk: DuckDB.DuckDBDataChunk): void {
    const size = chunk.rowCount;
    const columns = this.layouts.map((layout, i) => view(layout, native().data_chunk_get_vector(chunk.chunk, i), size));
    const keys = readKeys(this.reading.keyForm, present(columns[this.reading.keyColumn]), size);
    this.checkOrder(keys, size);
    // A chunk takes room for a full one, however few rows it has.
    const bytes = Math.max(
      sumOf(columns, (column) => column.bytes),
      columns.length * CHUNK_ROWS * 16,
    );
    this.queue.push({ chunk, columns, keys, size, position: this.position, bytes });
    this.position += size;
    noteGarbage(bytes, this.reading.garbageBytes);
  }

  private checkOrder(keys: Keys, size: number): void {
    let [before, beforeRow] = [this.last?.keys, this.last?.row ?? 0];
    for (let row = 0; row < size; row++) {
      if (keys.high[row] === UNMATCHABLE) continue;
      if (before && compareKeys(before, beforeRow, keys, row) > 0)
        throw new InternalError(`row ${this.position + row + 1} of a merge join's input is out of key order`);
      before = keys;
      beforeRow = row;
    }
    this.last = before && { keys: before, row: beforeRow };
  }

  /** The bindings end a failed stream as they end any other, and keep its message to themselves. */
  private async explainFailure(): Promise<never> {
    const { connection, sqlFrom, isRepeatable } = this.reading;
    if (isRepeatable) await translate(connection.run(`SELECT max(hash(COLUMNS(*))) FROM (${sqlFrom(0)})`));
    throw new DuckError(
      'Out of Memory Error: could not read the sorted rows of a merge join, for lack of memory or perhaps of disk',
    );
  }
}

let garbage = 0;
let collect: (() => void) | undefined;

/** Only the garbage collector frees a chunk, and it cannot see how large one is. */
function noteGarbage(bytes: number, limit: number): void {
  garbage += bytes;
  if (garbage < limit) return;
  garbage = 0;
  if (!collect) {
    v8.setFlagsFromString('--expose-gc');
    collect = vm.runInNewContext('gc');
  }
  collect?.();
}
