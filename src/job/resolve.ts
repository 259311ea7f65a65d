// What has to be looked up before a query is planned: the table that it writes to, and an incremental run's batch.
import { QueryError } from '../common/errors.js';
import { sameName } from '../common/quote.js';
import { withDatabase } from '../duckdb/borrow.js';
import { resolveDestination } from '../formats/connectors.js';
import type { Batch } from '../formats/destination.js';
import type { TableSource } from '../formats/read-options.js';
import type { Incremental } from '../incremental/options.js';
import type { CountingStore } from '../store/stores.js';
import { openContext, type QueryRequest } from './prepare.js';

/** `recordBatch` is to be called once the query is known to be sound. Nothing else here changes anything. */
export type Resolved<R> = Readonly<{ request: R; recordBatch?(): Promise<Batch> }>;

export async function resolveRequest<R extends QueryRequest>(store: CountingStore, given: R): Promise<Resolved<R>> {
  const { changing, incremental, catalog } = given;
  let request = given;
  if (changing) {
    if (given.destination && !given.destination.target)
      throw new QueryError(
        'BAD_OPTION',
        `${changing.statement.operation} writes to the table that it names; leave out --out`,
      );
    const { view, destination } = await (await import('./statement.js')).resolveStatement(store, changing, catalog);
    request = { ...given, view, destination: { ...destination, batch: given.destination?.batch } };
  } else if (given.destination) {
    const mode = incremental && given.destination.mode === 'error' ? 'append' : given.destination.mode;
    request = { ...given, destination: await resolveDestination(store, { ...given.destination, mode }) };
  }
  if (!incremental) return { request };
  const { destination } = request;
  if (destination?.mode !== 'append' || destination.singleFile || destination.operation === 'OPTIMIZE')
    throw new QueryError(
      'BAD_OPTION',
      'an incremental run adds to a target; give it --out with --mode append, or a MERGE',
    );
  const clauses = changing && 'clauses' in changing.statement ? changing.statement.clauses : [];
  if (clauses.some(({ when, action }) => when === 'targetOnly' && action !== 'nothing'))
    throw new QueryError(
      'BAD_OPTION',
      'an incremental run sees one batch at a time, so WHEN NOT MATCHED BY SOURCE would apply to the rows of all the others; leave that clause out, or merge the whole source',
    );
  const source = sourceOf(incremental, given);
  const { planBatch } = await import('../incremental/batch.js');
  const { open, record } = await withDatabase((database) =>
    planBatch(incremental, source, destination, { ...openContext(store, database, {}), depth: 'files' }),
  );
  let isRead = false;
  const substitute = (own: TableSource) => {
    const isSame =
      own === source ||
      (source.catalog !== undefined &&
        own.catalog === source.catalog &&
        sameName(own.uri, source.uri) &&
        !own.options.position);
    isRead ||= isSame;
    return isSame ? open : undefined;
  };
  const recordBatch = () =>
    isRead
      ? record()
      : Promise.reject(
          new QueryError(
            'BAD_OPTION',
            `the query does not read table ${incremental.table}; name one that it reads in --incremental`,
          ),
        );
  return { request: { ...request, substitute }, recordBatch };
}

function sourceOf({ table, source }: Incremental, { tables = new Map(), catalog }: QueryRequest): TableSource {
  const found =
    source ??
    [...tables].find(([name]) => sameName(name, table))?.[1] ??
    (catalog && table.includes('.') ? { uri: table, catalog, options: {} } : undefined);
  if (!found)
    throw new QueryError('UNKNOWN_TABLE', `--incremental names the unknown table "${table}"; add it with --table`);
  return found;
}
