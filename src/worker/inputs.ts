import fs from 'node:fs/promises';
import path from 'node:path';
import { InternalError, QueryError } from '../common/errors.js';
import { sumOf } from '../common/numbers.js';
import { quoteList, quoteText } from '../common/quote.js';
import { type Database, DuckError } from '../duckdb/database.js';
import { BUCKETS_FILE } from '../formats/buckets.js';
import { type Fetched, type Fetching, noRows, selectList } from '../formats/fetched.js';
import { fetchStored, readRange } from '../formats/generated.js';
import { fetchInFolders } from '../formats/hive/read.js';
import { fetchParquet } from '../formats/parquet/read.js';
import { decodeSegments, fetchSegments } from '../formats/segment.js';
import type { Part } from '../formats/table.js';
import { fetchText } from '../formats/text/read.js';
import type { Exchange } from '../plan/exchange.js';
import { columnSql, exprSql, keyHash } from '../plan/expr.js';
import type { Scan, Source } from '../plan/nodes.js';
import type { Split } from '../stages/splits.js';
import type { TaskInput } from '../stages/tasks.js';
import { ObjectChangedError, ObjectMissingError } from '../store/object-store.js';
import type { Workspace } from './workspace.js';

/** Brings one source's share to local disk, under `fetching.folder`. */
export async function fetchInput(
  source: Source,
  input: TaskInput,
  fetching: Fetching,
  workspace: Workspace,
): Promise<Fetched> {
  const inFolder = async () => ({ ...fetching, folder: await fs.mkdtemp(path.join(fetching.folder, 'input-')) });
  if (source.kind === 'scan' && input.kind === 'files')
    return inBucket(await fetchInFolders(source, input.parts, await inFolder(), fetchFiles), source, input.bucket);
  if (source.kind !== 'exchange' || input.kind !== 'segments')
    throw new InternalError(`a ${source.kind} was given ${input.kind}`);
  if (source.read !== 'broadcast') return fetchExchange(source, input, await inFolder());
  const key = JSON.stringify([source.stage, source.columns]);
  return workspace.broadcast(key, (folder) => fetchExchange(source, input, { ...fetching, folder }));
}

async function fetchFiles(scan: Scan, parts: Split, fetching: Fetching): Promise<Fetched> {
  const { columns, table } = scan;
  // A table's parts all have one format.
  const all = <Format extends Part['format']>(...formats: Format[]) =>
    parts.filter((part): part is Part & { format: Format } => formats.some((format) => format === part.format));
  try {
    switch (parts[0]?.format) {
      case undefined:
        return noRows(columns);
      case 'parquet':
        return await fetchParquet(all('parquet'), scan, fetching);
      case 'csv':
      case 'jsonl':
        return await fetchText(all('csv', 'jsonl'), columns, fetching);
      case 'range':
        return readRange(all('range'), columns);
      case 'segments':
        return await fetchStored(all('segments'), columns, fetching);
    }
  } catch (error) {
    if (!(error instanceof ObjectChangedError || error instanceof ObjectMissingError)) throw error;
    throw new QueryError(
      'INPUT_CHANGED',
      `table ${table}: ${error.uri} was changed or removed after the job was planned; run the query again`,
    );
  }
}

/** DuckDB seldom says which file a damaged page is in, so after a failure each is decoded alone. */
export async function blameDamagedFile(error: unknown, inputs: readonly Fetched[], database: Database): Promise<void> {
  const mayBeDamage = (each: unknown): each is DuckError =>
    each instanceof DuckError && !['Out of Memory', 'INTERRUPT', 'FATAL', 'Conversion'].includes(each.category);
  if (!mayBeDamage(error)) return;
  for (const { uri, copy, sql } of inputs.flatMap((input) => input.probes ?? [])) {
    const failure = await database.run(sql).catch((cause: unknown) => cause);
    if (!mayBeDamage(failure)) continue;
    const cause = failure.message.replaceAll(copy, uri).split('\n')[0];
    throw new QueryError('BAD_DATA', `${uri} is corrupt: ${cause}; write it again, or move it out of the table`);
  }
}

/** A row in the wrong bucket would silently miss its partners, so each is checked. */
function inBucket(fetched: Fetched, { buckets, splits, table }: Scan, bucket: number | undefined): Fetched {
  if (!buckets) return fetched;
  const complaint = quoteText(
    `table ${table} has a row in the wrong bucket; write it again, or delete its ${BUCKETS_FILE}`,
  );
  const check = `CASE WHEN ${exprSql(keyHash(buckets.keys))} % ${splits} = ${bucket} THEN true ELSE error(${complaint}) END`;
  return { ...fetched, sql: `SELECT * FROM (${fetched.sql}) WHERE ${check}` };
}

async function fetchExchange(
  { columns, rowId, partitioning }: Exchange,
  { runs, marks, slice }: TaskInput & { kind: 'segments' },
  { store, folder }: Fetching,
): Promise<Fetched> {
  const files = await fetchSegments(store, runs, folder);
  const counts = { rows: sumOf(files, (file) => file.rows), bytes: 0 };
  if (slice && partitioning.kind === 'hash') {
    const isOwn = `hash(${exprSql(keyHash(partitioning.keys))}) % ${slice.of} = ${slice.index}`;
    return { ...counts, sql: `SELECT * FROM (${decodeSegments(files, columns)}) WHERE ${isOwn}` };
  }
  if (!marks) return { ...counts, sql: decodeSegments(files, columns, rowId && columnSql(rowId)) };
  const marked = await fetchSegments(store, marks.runs, await fs.mkdtemp(path.join(folder, 'marks-')));
  const ids =
    marked.length > 0
      ? `read_parquet(${quoteList(marked.map((file) => file.path))}, hive_partitioning = false)`
      : 'range(0)';
  const join = `${marks.keep === 'marked' ? 'SEMI' : 'ANTI'} JOIN ${ids} AS marks(id) ON row_id = id`;
  return {
    ...counts,
    sql: `SELECT ${selectList(columns.map(columnSql))} FROM (${decodeSegments(files, columns, 'row_id')}) ${join}`,
  };
}
