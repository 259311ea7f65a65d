import type { ObjectInfo } from '../../store/object-store.js';

/** How the records of some files are written. Characters are byte values, and -1 for none. */
export type Dialect = CsvDialect | JsonDialect;

export type JsonDialect = Readonly<{
  format: 'jsonl';
  isArray: boolean;
  /** Whether each line is known, or taken, to be one object in which no key comes twice. */
  isLined?: boolean;
}>;

export type CsvDialect = Readonly<{
  format: 'csv';
  delimiter: number;
  quote: number;
  /** What stands before a quote inside quotes. */
  escape: number;
  /** Whether it also stands before a delimiter or a line break outside quotes. */
  escapesAll?: boolean;
  /** Whether a row of empty fields is a row of nulls, as it is where a program wrote it. */
  keepsEmpty?: boolean;
  /** Whether Dovetail wrote it, so that every line is a row and no quoted field is null. */
  isVerbatim?: boolean;
  /** Whether a line of one field that starts with `#` is a comment. */
  hasComments?: boolean;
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
  /** Set if it has not been inspected. Without a `line` it starts after a line feed, which the span before it checks. */
  isProvisional?: boolean;
}>;

/** The `to` of a file that cannot be split. */
export const WHOLE = Number.MAX_SAFE_INTEGER;
