import type { JobDefinition } from '../define-job.js';
import type { Schema } from '../types.js';

/** Rows, rows with their columns' types, or the path of a file or a folder. */
export type TestTable = readonly object[] | Readonly<{ rows: readonly object[]; schema: Schema }> | string;

export type RunJobOptions<Args = Readonly<Record<string, string>>> = Readonly<{
  /** What `--table` would name. */
  tables?: Readonly<Record<string, TestTable>>;
  /** What `--arg` would give. */
  args?: Partial<Args>;
  /** @default 'duckdb' */
  dialect?: 'duckdb' | 'spark';
}>;

/**
 * Runs a job in this process, for a test, and gives the rows of the frame that it returns. A job that writes its own
 * output gives none.
 * @example
 * ```ts
 * const job = defineJob(({ table }) => table('orders').agg({ spent: sum('total') }));
 * const rows = await runJob(job, { tables: { orders: [{ total: 2.5 }, { total: 4 }] } });
 * ```
 */
export async function runJob<R, Args>(
  job: JobDefinition<R, Args>,
  options: RunJobOptions<NoInfer<Args>> = {},
): Promise<R[]> {
  // The planner is loaded only now, so that importing the library stays quick.
  const { runInProcess } = await import('./in-process.js');
  return (await runInProcess(job, options)) as R[];
}
