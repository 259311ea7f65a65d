// What a task is told of the files of a table that has a log.
import type { ByteRange, ObjectInfo } from '../../store/object-store.js';
import type { FileBounds } from './prune.js';
import type { LakeField } from './schema.js';

/** A Roaring bitmap of deleted positions: in a file, with its length before it and a checksum after, or else `inline`, in Base64. */
export type Vector = Readonly<{ rows: number; file?: ObjectInfo; range?: ByteRange; inline?: string }>;

/**
 * Deletes the rows that equal one of its own in the `keys`, from data files with a lower `sequence` number and, if it has
 * a `scope`, the same scope. A key that is a member of a struct is given as that struct, with only this member.
 */
export type EqualityDeletes = Readonly<{
  file: ObjectInfo;
  keys: readonly LakeField[];
  sequence: number;
  scope?: string;
}>;

export type Deletes = Readonly<{
  vector?: Vector;
  /** Parquet files of deleted positions, in which the data file is called `path`. */
  positions?: Readonly<{ path: string; files: readonly ObjectInfo[] }>;
  equalities?: Readonly<{ sequence: number; scope: string; files: readonly EqualityDeletes[] }>;
}>;

/** The text of each column that has one value in all of a file, by the field's key. */
export type Values = Readonly<Record<string, string | null>>;

/** Its ETag is empty, since a log has none and never changes a file. `rows` includes those that are deleted. */
export type DataFile = FileBounds & Readonly<{ file: ObjectInfo; values: Values; deletes?: Deletes }>;

/** The row groups of a data file that start in a range of its bytes. */
export type LakePart = DataFile & Readonly<{ format: 'lake'; from: number; to: number }>;

/** Rows of which the log tells all that the scan needs. `index` tells parts apart that are otherwise equal. */
export type CountedPart = Readonly<{ format: 'counted'; rows: number; values: Values; index?: number }>;

/** The same part, with each of its files replaced. Its range still counts in the size that the log gave. */
export function withFiles(part: LakePart, replace: (file: ObjectInfo) => ObjectInfo): LakePart {
  const { vector, positions, equalities } = part.deletes ?? {};
  const deletes = part.deletes && {
    vector: vector && { ...vector, file: vector.file && replace(vector.file) },
    positions: positions && { ...positions, files: positions.files.map(replace) },
    equalities: equalities && {
      ...equalities,
      files: equalities.files.map((each) => ({ ...each, file: replace(each.file) })),
    },
  };
  return { ...part, file: { ...replace(part.file), size: part.file.size }, deletes };
}
