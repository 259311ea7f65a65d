import { QueryError } from '../common/errors.js';
import type { TableSource } from '../formats/read-options.js';

export const CHANGE_CHOICES = ['error', 'ignore'] as const;

/** Reads only what is new in one of a query's tables. */
export type Incremental = Readonly<{
  /** Its name in the query. `source` is set if the query's own tables do not say where it is. */
  table: string;
  source?: TableSource;
  checkpoint: string;
  /** A batch has at least one file, or one commit of a table. */
  maxBatchFiles?: number;
  maxBatchSize?: number;
  /** What to do about a file that has changed, or a commit that did more than append. */
  onChange?: (typeof CHANGE_CHOICES)[number];
}>;

/** There is no batch to run. */
export class NothingNew extends QueryError {
  constructor(table: string) {
    super('NOT_READY', `table ${table} has nothing new since the last run`);
  }
}

/** How many of these fit in one batch. */
export function countFitting(
  sizes: readonly Readonly<{ files: number; bytes: number }>[],
  { maxBatchFiles = Infinity, maxBatchSize = Infinity }: Incremental,
): number {
  let [files, bytes] = [0, 0];
  const over = sizes.findIndex((size) => {
    const isFirst = files === 0;
    files += size.files;
    bytes += size.bytes;
    return !isFirst && size.files > 0 && (files > maxBatchFiles || bytes > maxBatchSize);
  });
  return over < 0 ? sizes.length : over;
}
