import type { ObjectInfo } from '../../store/object-store.js';

/** How the records of some files are written. Characters are byte values, and -1 for none. */
export type Dialect = CsvDialect | Readonly<{ format: 'jsonl'; isArray: boolean }>;

export type CsvDialect = Readonly<{
  format: 'csv';
  delimiter: number;
  quote: number;
  /** What stands before a quote inside quotes. */
  escape: number;
  /** Whether a space follows each delimiter. */
  isPadded: boolean;
  names: readonly string[];
  /** The header's bytes as Latin-1, to know it again further down. */
  header?: string;
}>;

/** The records of a file that start from `from` and before `to`. Offsets count bytes after any decompression. */
export type Span = Readonly<{
  file: ObjectInfo;
  /** Absent: UTF-8 where it is valid, and otherwise Windows-1252. */
  encoding?: string;
  from: number;
  to: number;
  /** The line that `from` is on. Absent if `from` may be in the middle of a record, so that the start must be guessed. */
  line?: number;
}>;

/** The `to` of a file that cannot be split. */
export const WHOLE = Number.MAX_SAFE_INTEGER;
