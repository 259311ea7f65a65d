// From the flags of a query to the request for its job.
import fs from 'node:fs/promises';
import path from 'node:path';
import { checkCatalog } from '../catalogs/address.js';
import { messageOf, QueryError, suggest } from '../common/errors.js';
import { uniqueBy } from '../common/lists.js';
import { foldName, sameName } from '../common/quote.js';
import { type Destination, destinationAt, parseWriteOption, type WriteOptions } from '../formats/destination.js';
import { locationsOf, parseReadOption, sourceAt, type TableSource } from '../formats/read-options.js';
import type { Incremental } from '../incremental/options.js';
import type { JobRequest } from '../job/create.js';
import type { Connection } from '../runners/connection.js';
import { withDefaults } from '../stages/settings.js';
import { resolveUri } from '../store/uri.js';
import type { QueryFlags } from './flags.js';

export async function jobRequest(
  query: string | undefined,
  flags: QueryFlags,
  connection: Connection,
): Promise<JobRequest> {
  if (flags.arg) throw new QueryError('BAD_OPTION', 'only a job file takes --arg; leave it out');
  if (await isJobFile(query)) throw new QueryError('BAD_OPTION', `${query} is a job file; use "dovetail run"`);
  const [sql, { sqlRequest }] = await Promise.all([queryText(query, flags.file), import('../job/prepare.js')]);
  const request = sqlRequest(sql, tableSources(flags), flags.dialect);
  if (!request.changing) return { ...request, ...requestOptions(flags, connection, flags.file) };
  const options = requestOptions({ ...flags, write: undefined }, connection, flags.file);
  return { ...request, ...options, changing: { ...request.changing, options: writeOptions(flags) } };
}

/** What the flags decide, whether the job is a query or a job file. `file` is the one that it was read from. */
export function requestOptions(
  flags: QueryFlags,
  connection: Connection,
  file?: string,
): Omit<JobRequest, 'sql' | 'view'> {
  const { runner, format, out } = flags;
  const print = (out ?? flags.outTable) === undefined ? format : undefined;
  return {
    settings: withDefaults(flags, connection.workers()),
    inspector: connection.inspector,
    preliminary: connection.preliminary(),
    catalog: flags.catalog === undefined ? undefined : checkCatalog(flags.catalog),
    destination: destination(flags),
    incremental: incrementalOf(flags),
    // A table that this query leaves unused is still not the user's to lose.
    sources: [
      ...(file === undefined ? [] : [path.resolve(file)]),
      ...[...tableSources(flags).values()].filter(({ catalog }) => !catalog).flatMap(locationsOf),
    ],
    runner,
    print,
  };
}

/** A query may well end in `t.ts`, but it has a space in it. */
export async function isJobFile(text = ''): Promise<boolean> {
  if (!/\.m?[jt]s$/.test(text)) return false;
  return !/\s/.test(text) || (await fs.stat(text).catch(() => undefined)) !== undefined;
}

export function jobArguments({ arg = [] }: QueryFlags): Record<string, string> {
  return Object.fromEntries(
    arg.map((flag) => {
      const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(flag) ?? [];
      if (!name) throw new QueryError('BAD_OPTION', `cannot read "--arg ${flag}"; write --arg NAME=VALUE`);
      return [name, value];
    }),
  );
}

async function queryText(query: string | undefined, file: string | undefined): Promise<string> {
  if (query !== undefined && file === undefined) return query;
  if (query !== undefined || file === undefined) throw new QueryError('BAD_OPTION', 'give either a query or -f FILE');
  try {
    return new TextDecoder().decode(await fs.readFile(file));
  } catch (error) {
    throw new QueryError('MISSING_INPUT', `cannot read the query from ${file}: ${messageOf(error)}`);
  }
}

export function tableSources({
  table = [],
  read = [],
  catalog,
}: Pick<QueryFlags, 'table' | 'read' | 'catalog'>): Map<string, TableSource> {
  const sources = new Map<string, TableSource>();
  const known = (name: string) => [...sources].find(([other]) => sameName(other, name));
  for (const flag of table) {
    const [, name, location] = /^([^=]+)=(.+)$/s.exec(flag) ?? [];
    if (!name || !location) throw new QueryError('BAD_OPTION', `cannot read "--table ${flag}"; write --table NAME=URI`);
    const [given = name, earlier] = known(name) ?? [];
    sources.set(given, sourceAt([...(earlier ? locationsOf(earlier) : []), resolveUri(location)], {}));
  }
  for (const flag of read) {
    const [, name, key, value = ''] = /^([^=]+)\.([^.=]+)=(.*)$/s.exec(flag) ?? [];
    if (!name || !key) throw new QueryError('BAD_OPTION', `cannot read "--read ${flag}"; write --read NAME.KEY=VALUE`);
    const [given, source] =
      known(name) ?? (catalog && name.includes('.') ? [name, { uri: name, catalog, options: {} }] : []);
    if (!given || !source)
      throw new QueryError(
        'BAD_OPTION',
        `--read names the unknown table "${name}"${suggest(name, [...sources.keys()])}`,
      );
    sources.set(given, { ...source, options: { ...source.options, ...parseReadOption(key, value) } });
  }
  return sources;
}

function destination(flags: QueryFlags): Destination | undefined {
  const { out, outTable, catalog, format, mode, bucketBy, buckets: count, escapeFormulas, singleFile, write } = flags;
  const partitionBy = flags.partitionBy === undefined ? undefined : columnList(flags.partitionBy);
  const buckets = bucketBy !== undefined && count !== undefined ? { columns: columnList(bucketBy), count } : undefined;
  if ((bucketBy ?? count) !== undefined && (!buckets || out === undefined)) {
    throw new QueryError(
      'BAD_OPTION',
      'a bucketed table needs all of --bucket-by COLUMNS, --buckets N and --out FOLDER',
    );
  }
  if (outTable !== undefined && catalog === undefined)
    throw new QueryError('BAD_OPTION', '--out-table names a table in a catalog; add --catalog');
  if ((out ?? outTable) === undefined) {
    const [flag] = [
      partitionBy && '--partition-by',
      escapeFormulas && '--escape-formulas',
      singleFile && '--single-file',
      write && '--write',
    ].filter(Boolean);
    if (flag) throw new QueryError('BAD_OPTION', `${flag} is for files; add --out ${singleFile ? 'FILE' : 'FOLDER'}`);
    if (format === 'parquet' || format === 'delta' || format === 'iceberg')
      throw new QueryError(
        'BAD_OPTION',
        `${format === 'parquet' ? 'Parquet' : format} cannot be printed; add --out FOLDER, or choose --format table, csv or jsonl`,
      );
    return undefined;
  }
  if (format === 'table')
    throw new QueryError('BAD_OPTION', '--format table is for the terminal; with --out, choose parquet, csv or jsonl');
  return destinationAt(out, {
    ...writeOptions(flags),
    inCatalog: outTable === undefined || catalog === undefined ? undefined : { catalog, name: outTable },
    format,
    mode,
    singleFile,
    buckets,
    partitionBy,
    escapeFormulas,
  });
}

function columnList(text: string): string[] {
  return uniqueBy(
    text.split(/,(?![^(]*\))/).map((name) => name.trim()),
    foldName,
  );
}

export function writeOptions({ write }: Pick<QueryFlags, 'write'>): WriteOptions {
  const options = (write ?? []).map((flag) => {
    const [, key, value = ''] = /^([^=]+)=(.*)$/s.exec(flag) ?? [];
    if (!key) throw new QueryError('BAD_OPTION', `cannot read "--write ${flag}"; write --write KEY=VALUE`);
    return parseWriteOption(key, value);
  });
  return Object.assign({}, ...options);
}

function incrementalOf({
  incremental: table,
  checkpoint,
  maxBatchFiles,
  maxBatchSize,
  onChange,
  every,
}: QueryFlags): Incremental | undefined {
  if (table !== undefined && checkpoint !== undefined)
    return { table, checkpoint: resolveUri(checkpoint), maxBatchFiles, maxBatchSize, onChange };
  if ([table, checkpoint, maxBatchFiles, maxBatchSize, onChange, every].every((value) => value === undefined))
    return undefined;
  throw new QueryError('BAD_OPTION', 'an incremental run needs both --incremental TABLE and --checkpoint FOLDER');
}
