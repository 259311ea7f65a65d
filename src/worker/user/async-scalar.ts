// An async udf. DuckDB calls JavaScript on the thread that also settles promises, so a call cannot wait there. The
// function is therefore a macro of three steps: start a chunk's calls, sleep on DuckDB's own thread until they have
// settled, and take their results. It can stand wherever an expression can, and sees only the rows that reach it.
import pLimit from 'p-limit';
import { present } from '../../common/errors.js';
import { quoteName } from '../../common/quote.js';
import type { Database } from '../../duckdb/database.js';
import type { ScalarDefinition } from './definition.js';
import { type OverChunks, registerOverChunks } from './scalar.js';

/** Each sleep is this share of the time waited so far, and at least a millisecond. */
const SLEEP_SHARE = 1 / 8;
/** SQL has no loop. This many sleeps outlast any task. */
const MAX_SLEEPS = 128;
const TICKET = 'DOUBLE';

/** The calls for one chunk of rows. Each row's ticket is its chunk's `first` plus its position. */
type Batch = {
  readonly first: number;
  readonly results: unknown[];
  readonly startedAt: number;
  running: number;
  failure?: Readonly<{ error: unknown }>;
};

export async function registerAsyncScalar(
  database: Database,
  { id, code, parameters, returns, nulls, concurrency }: ScalarDefinition,
  explain: (error: unknown) => Error,
): Promise<void> {
  const limit = pLimit(present(concurrency));
  const batches = new Map<unknown, Batch>();
  let tickets = 0;
  const batchOf = ([given]: readonly ArrayLike<unknown>[]) => present(batches.get(given?.[0]), 'the calls of a chunk');

  const start: OverChunks['fill'] = (results, columns) => {
    const batch: Batch = { first: tickets, results: [], startedAt: performance.now(), running: 0 };
    batches.set(batch.first, batch);
    for (let row = 0; row < results.length; row++) {
      results[row] = tickets++;
      const args = columns.map((column) => column[row]);
      if (!nulls && args.includes(null)) continue;
      batch.running++;
      void limit(async () => {
        try {
          if (!batch.failure) batch.results[row] = await code(...args);
        } catch (error) {
          batch.failure ??= { error };
        }
        batch.running--;
      });
    }
  };
  const isDone: OverChunks['fill'] = (results, columns) => {
    const { running, failure } = batchOf(columns);
    if (running === 0 || failure) results.fill(true);
  };
  // DuckDB sleeps for each row, so only the first asks it to.
  const sleep: OverChunks['fill'] = (results, columns) => {
    results[0] = Math.ceil((performance.now() - batchOf(columns).startedAt) * SLEEP_SHARE);
  };
  const take: OverChunks['fill'] = (results, columns) => {
    const batch = batchOf(columns);
    batches.delete(batch.first);
    if (batch.running > 0) batch.failure ??= { error: new Error('its promise never settled') };
    if (batch.failure) throw batch.failure.error;
    for (let row = 0; row < results.length; row++)
      results[row] = batch.results[Number(columns[0]?.[row]) - batch.first];
  };
  const step = async (name: string, takes: readonly string[], gives: string, fill: OverChunks['fill']) => {
    await registerOverChunks(database, { id: `${id}$${name}`, parameters: takes, returns: gives, fill, explain });
    return quoteName(`${id}$${name}`);
  };
  const names = parameters.map((_, i) => `a${i}`).join(', ');
  const started = `${await step('start', parameters, TICKET, start)}(${names})`;
  const done = `${await step('done', [TICKET], 'BOOLEAN', isDone)}(ticket)`;
  const slept = `sleep_ms(${await step('sleep', [TICKET], 'INTEGER', sleep)}(ticket))`;
  // Both give null until the calls have settled, so `coalesce` goes on to the next.
  const settled = `CASE WHEN coalesce(${`${done}, ${slept}, `.repeat(MAX_SLEEPS)} true) THEN ticket END`;
  const taken = `${await step('take', [TICKET], returns, take)}(list_transform([${started}], lambda ticket: ${settled})[1])`;
  await database.run(`CREATE MACRO ${quoteName(id)}(${names}) AS ${taken}`);
}
