import fs from 'node:fs/promises';
import path from 'node:path';
import { mapInOrder, uniqueBy } from '../../common/lists.js';
import { quoteText } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import type { ObjectInfo } from '../../store/object-store.js';
import { blameFile } from '../table.js';
import type { Footer } from './footer.js';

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

/** Numbers and describes the schemas of some files, by their footers' keys. */
export async function schemasOf(
  files: readonly Readonly<{ file: ObjectInfo; footer: Footer }>[],
  database: Database,
  folder: string,
): Promise<Map<string, Readonly<{ id: number; fields: readonly FileColumn[] }>>> {
  const firsts = uniqueBy(files, ({ footer }) => footer.schemaKey);
  const entries = await mapInOrder(firsts, async ({ file, footer }, id) => {
    const copy = path.join(folder, `schema-${id}.parquet`);
    await fs.writeFile(copy, footer.asFile());
    return [footer.schemaKey, { id, fields: await fileColumns(database, file.uri, copy) }] as const;
  });
  return new Map(entries);
}
