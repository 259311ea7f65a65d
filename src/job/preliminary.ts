// A job that runs while another is planned, since a PIVOT's columns come from the values in its rows.
import { present } from '../common/errors.js';
import { withDatabase } from '../duckdb/borrow.js';
import { columnSql } from '../plan/expr.js';
import type { View } from '../sql/binder.js';
import type { CountingStore } from '../store/stores.js';
import { createJob } from './create.js';
import type { Job } from './job.js';
import type { QueryRequest } from './prepare.js';
import { readResult } from './result.js';

/** Where such a job is stored, and what runs it. */
export type Preliminary = Readonly<{ root: string; newStore(): CountingStore; run(job: Job): Promise<void> }>;

/** The values of a view's one column, as text. The job leaves nothing in the store. */
export async function runPreliminary(
  { root, newStore, run }: Preliminary,
  { sql, settings, code, runner }: Pick<QueryRequest, 'sql' | 'settings' | 'code' | 'runner'>,
  view: View,
): Promise<(string | null)[]> {
  const job = await createJob(newStore(), root, { sql, view, settings, code, runner });
  try {
    await run(job);
    const value = columnSql(present(job.planned.query.result[0]).column);
    return await withDatabase(async (database) => {
      const values: (string | null)[] = [];
      for await (const rows of readResult(job, database))
        for (const row of await database.rows<{ text: string | null }>(
          `SELECT ${value}::VARCHAR AS text FROM (${rows})`,
        ))
          values.push(row.text);
      return values;
    });
  } finally {
    await job.removeScratch();
    await job.store.deleteFolder(job.paths.records);
  }
}
