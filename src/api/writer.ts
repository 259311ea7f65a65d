import type { Engine, Frame } from './engine.js';
import type { SaveOptions, WriteOptions, WriteResult } from './options.js';
import { destinationOf } from './settings.js';
import { tableDestination, write } from './writing.js';

type Write = (location: string, options?: WriteOptions) => Promise<WriteResult>;

/** A location is a path or an `s3://` URI. */
export type Writer = Readonly<{
  /**
   * Writes a folder of Parquet files and `_SUCCESS`, or with `singleFile` one file.
   * @example await orders.write.parquet('s3://my-data/orders', { partitionBy: ['day'], mode: 'overwrite-partitions' })
   */
  parquet: Write;
  /**
   * The same as CSV, with a header.
   * @example await orders.write.csv('orders.csv', { singleFile: true })
   */
  csv: Write;
  /**
   * The same as JSON, with a line for each row.
   * @example await orders.write.jsonl('orders', { compression: 'gzip' })
   */
  jsonl: Write;
  /**
   * Makes a Delta table, or writes to one in one commit.
   * @example await orders.write.delta('s3://lake/orders', { mode: 'append' })
   */
  delta: Write;
  /**
   * The same for an Iceberg table that has no catalog.
   * @example await orders.write.iceberg('orders', { partitionBy: ['day(placed)'] })
   */
  iceberg: Write;
  /**
   * Writes to a table in the session's catalog.
   * @example await orders.write.saveAsTable('sales.orders', { format: 'iceberg', mode: 'append' })
   */
  saveAsTable(name: string, options?: SaveOptions): Promise<WriteResult>;
}>;

/** @internal */
export function writerOf(engine: Engine, frame: Frame): Writer {
  const as =
    (format: Exclude<keyof Writer, 'saveAsTable'>): Write =>
    async (location, options = {}) =>
      write(engine, frame, { destination: engine.wording(() => destinationOf(location, format, options)) }, options);
  const saveAsTable: Writer['saveAsTable'] = async (name, options = {}) =>
    write(engine, frame, { destination: engine.wording(() => tableDestination(engine, name, options)) }, options);
  return {
    parquet: as('parquet'),
    csv: as('csv'),
    jsonl: as('jsonl'),
    delta: as('delta'),
    iceberg: as('iceberg'),
    saveAsTable,
  };
}
