import { quoteText } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import { blameFile } from '../table.js';

/**
 * A column of a Parquet file. `type` is what reading it gives. `ownType` differs where the file has Parquet's type for
 * nothing but nulls, which any other type holds, and which is read as INTEGER.
 */
export type FileColumn = Readonly<{ name: string; type: string; ownType: string }>;

/** `copy` is a local file with the footer of the one at `uri`. */
export async function fileColumns(database: Database, uri: string, copy: string): Promise<FileColumn[]> {
  const from = `read_parquet(${quoteText(copy)}, hive_partitioning = false)`;
  const fields = await blameFile(uri, copy, database.describe(`FROM ${from}`));
  const doubtful = [...fields.keys()].filter((i) => fields[i]?.type.includes('INTEGER'));
  const tests = doubtful.map((i) => `typeof(any_value(#${i + 1}))`);
  const own = doubtful.length > 0 ? await database.texts(`SELECT ${tests.join(', ')} FROM (FROM ${from} LIMIT 0)`) : [];
  return fields.map((field, i) => ({ ...field, ownType: own[doubtful.indexOf(i)] ?? field.type }));
}
