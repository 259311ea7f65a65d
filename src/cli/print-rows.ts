import { createReadStream } from 'node:fs';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Database } from '../duckdb/database.js';
import { writeOutputFile } from '../formats/output.js';
import { asTable } from '../formats/text-table.js';
import type { ResultColumn } from '../plan/nodes.js';
import type { PrintFormat } from './flags.js';

/** Prints the rows of each query in turn, without holding more than a few thousand of them. */
export async function printRows(
  database: Database,
  queries: AsyncIterable<string>,
  columns: readonly ResultColumn[],
  format: PrintFormat,
): Promise<void> {
  const text = format === 'table' ? asTable(database, queries, columns) : asFiles(database, queries, columns, format);
  await pipeline(text, process.stdout, { end: false });
}

async function* asFiles(
  database: Database,
  queries: AsyncIterable<string>,
  columns: readonly ResultColumn[],
  format: 'csv' | 'jsonl',
): AsyncGenerator<Buffer> {
  const file = path.join(database.folder, 'printed');
  let header = true;
  for await (const sql of queries) {
    await writeOutputFile(database, sql, columns, file, { format, header });
    yield* createReadStream(file);
    header = false;
  }
}
