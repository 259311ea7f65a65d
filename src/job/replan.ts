// Planning that has to wait until a job runs.
import { present, QueryError } from '../common/errors.js';
import { mapParallel } from '../common/parallel.js';
import { sameName } from '../common/quote.js';
import { withDatabase } from '../duckdb/borrow.js';
import { storedTable, writerOf } from '../formats/connectors.js';
import { SchemaSurprise } from '../formats/table.js';
import type { Scan } from '../plan/nodes.js';
import { writerFor } from './commit.js';
import type { Job } from './job.js';
import { openContext, prepareQuery, type QueryRequest, sqlRequest } from './prepare.js';
import type { RoundRecord } from './records.js';
import { resolveRequest } from './resolve.js';
import { cutDeferred } from './scans.js';
import { uploadInputs } from './upload.js';

/** Lists scans that have waited for the keys of a join, and stores their splits. */
export function listDeferred(
  job: Job,
  scans: readonly Scan[],
): Promise<Readonly<{ scans: Scan[]; inputBytes: number }>> {
  const { store, record } = job;
  return withDatabase(async (database) => {
    const context = {
      ...openContext(store, database, { settings: record.settings }),
      depth: 'sample',
      mayLeaveUnread: () => true,
    } as const;
    store.takeBytesRead();
    const listed = await mapParallel(scans, 4, async (scan) => {
      const { uri, catalog, options, version } = present(scan.deferred);
      const table = await storedTable(scan.table, { uri, catalog, options })(context);
      const isSame = scan.columns.every(({ name, type }) =>
        table.fields.some((field) => sameName(field.name, name) && field.type === type),
      );
      if (!isSame || table.deferrable?.version !== version) throw new SchemaSurprise(`${uri} was written to meanwhile`);
      const cut = await cutDeferred(scan, table, record.settings);
      await job.storeSplits(present(cut.scan.listing), present(cut.splits));
      return cut.scan;
    });
    return { scans: listed, inputBytes: store.takeBytesRead() };
  });
}

/** Plans a job's query again from all of its files, since one of them was not as the first plan assumed. */
export async function replan(job: Job, reason: string): Promise<Required<Pick<RoundRecord, 'revision' | 'planning'>>> {
  const { store, paths, record } = job;
  const { sql, tables, catalog, settings, incremental, runner } = record;
  const asked = tables && {
    ...sqlRequest(sql, new Map(tables), settings.dialect),
    catalog,
    settings,
    destination: record.destination,
    incremental,
    runner,
  };
  const request: QueryRequest | undefined = job.request ?? (asked && (await resolveRequest(store, asked)).request);
  const destination = request?.destination;
  if (!request)
    throw new QueryError(
      'INPUT_CHANGED',
      `job ${job.id} must be planned again, since ${reason}, and only its own program can do that; run that again`,
    );
  const checkResult =
    destination && (await writerOf(destination).open(writerFor(store, paths), destination, paths.root));
  const prepared = await prepareQuery(store, request, new Date(record.createdAt), { checkResult, depth: 'files' });
  const splits = runner === 'local' ? prepared.splits : await uploadInputs(store, paths, prepared.splits);
  await mapParallel([...splits], 8, ([listing, cut]) => job.storeSplits(listing, cut));
  return {
    revision: {
      query: prepared.query,
      destination: prepared.destination && { ...prepared.destination, batch: record.destination?.batch },
    },
    planning: prepared.planning,
  };
}
