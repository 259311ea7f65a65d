import { uniqueBy } from '../common/lists.js';
import { detectFormat, type Found, findFiles } from './folder/discover.js';
import { withFolderColumns } from './hive/table.js';
import { openParquet } from './parquet/table.js';
import type { ReadOptions, TableSource } from './read-options.js';
import type { TableOpener } from './table.js';
import { openText } from './text/table.js';

/** Finds a table's files and learns its schema. */
export function fileTable(name: string, { uri, options: given }: TableSource): TableOpener {
  return async (store, database, text) => {
    const found = await findFiles(store, name, uri);
    const { files, metadata, warnings } = found;
    const format = given.format ?? (await detectFormat(store, name, files));
    const options = withWrittenOptions(given, found);
    const opening = { ...text, name, uri, files, metadata, options, store, database };
    const table = await withFolderColumns(opening, (inner) =>
      format === 'parquet' ? openParquet(inner) : openText(inner, format),
    );
    return { ...table, input: { uri, files }, warnings };
  };
}

/** CSV that Dovetail wrote is read as it was written, unless the user says otherwise. */
function withWrittenOptions(given: ReadOptions, { schemas }: Found): ReadOptions {
  const [written, another] = uniqueBy([...new Set(schemas)], (schema) => JSON.stringify(schema));
  if (written?.format !== 'csv' || another || schemas.includes(undefined)) return given;
  const { delimiter = written.delimiter ?? ',', header = written.header ?? true, null: marker = written.null } = given;
  return { ...given, delimiter, header, null: marker || given.null };
}
