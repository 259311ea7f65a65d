// Manifest lists and manifests. A record's fields go by their ids in Iceberg's specification.
import { QueryError } from '../../common/errors.js';
import { sumOf } from '../../common/numbers.js';
import { mapParallel } from '../../common/parallel.js';
import { ObjectMissingError, type ObjectStore } from '../../store/object-store.js';
import { avroMetadata, readAvro } from './avro.js';
import { type IcebergSnapshot, idOf } from './metadata.js';
import type { Raw } from './values.js';

/** `resolve` turns a path in the metadata into the place to read. */
export type IcebergPlace = Readonly<{ store: ObjectStore; table: string; resolve(path: string): string }>;

type Count = number | null | undefined;

/** Of one partition field over a manifest: whether it has a null, whether a NaN, and its least and greatest values. */
export type FieldSummary = Readonly<{
  f509: boolean;
  f518?: boolean | null;
  f510?: Buffer | null;
  f511?: Buffer | null;
}>;

export type Manifest = Readonly<{
  path: string;
  length?: number;
  spec: number;
  holdsDeletes: boolean;
  sequence: number;
  minSequence: number;
  snapshot?: bigint;
  /** By an entry's status. Version 1 may not say. */
  files?: readonly number[];
  rows?: readonly number[];
  summaries?: readonly FieldSummary[];
}>;

export const [EXISTING, ADDED, DELETED] = [0, 1, 2];
export const [DATA, POSITION_DELETES, EQUALITY_DELETES] = [0, 1, 2];

type ListRecord = Readonly<
  {
    f500: string;
    f501: number;
    f502: number;
    f503?: bigint | null;
    f507?: FieldSummary[] | null;
    f519?: Buffer | null;
  } & Record<`f${504 | 505 | 506 | 512 | 513 | 514 | 515 | 516 | 517}`, Count>
>;

export async function readMetadataFile({ store, table, resolve }: IcebergPlace, path: string): Promise<Buffer> {
  return store.read(resolve(path)).catch((error: unknown) => {
    if (!(error instanceof ObjectMissingError)) throw error;
    throw new QueryError(
      'MISSING_INPUT',
      `table ${table}: ${error.uri} is missing; if its snapshot has expired, read a later one, or else restore the file`,
    );
  });
}

const encrypted = (table: string) =>
  new QueryError(
    'UNSUPPORTED',
    `table ${table} is an encrypted Iceberg table, which Dovetail does not read; export its rows with an engine that has the keys`,
  );

export async function readManifestList(
  place: IcebergPlace,
  snapshot: IcebergSnapshot | undefined,
): Promise<Manifest[]> {
  if (!snapshot) return [];
  const { 'manifest-list': list, manifests: paths, summary } = snapshot;
  if (snapshot['key-id']) throw encrypted(place.table);
  if (!list) {
    if (!paths)
      throw new QueryError(
        'BAD_DATA',
        `table ${place.table}: snapshot ${idOf(snapshot)} has no manifest list; restore its metadata`,
      );
    return mapParallel(paths, 16, async (path) => {
      const spec = Number(
        String(avroMetadata(place.resolve(path), await readMetadataFile(place, path))['partition-spec-id'] ?? 0),
      );
      return { path, spec, holdsDeletes: false, sequence: 0, minSequence: 0 };
    });
  }
  const known = (...counts: Count[]) => (counts.every((count) => typeof count === 'number') ? counts : undefined);
  const manifests = [...readAvro<ListRecord>(place.resolve(list), await readMetadataFile(place, list))].map(
    (record): Manifest => {
      if (record.f519) throw encrypted(place.table);
      return {
        path: record.f500,
        length: record.f501,
        spec: record.f502,
        holdsDeletes: record.f517 === 1,
        sequence: record.f515 ?? 0,
        minSequence: record.f516 ?? 0,
        snapshot: record.f503 ?? undefined,
        files: known(record.f505, record.f504, record.f506),
        rows: known(record.f513, record.f512, record.f514),
        summaries: record.f507 ?? undefined,
      };
    },
  );
  // Avro cannot tell a file that ends between two blocks from a whole one, but the snapshot's totals can.
  const listed = (holdsDeletes: boolean, key: 'files' | 'rows') =>
    sumOf(manifests, (each) => (each.holdsDeletes === holdsDeletes ? (liveIn(each[key]) ?? Infinity) : 0));
  const total = (key: string) => Number(summary?.[`total-${key}`]);
  // Some writers miscount one total or the other.
  const lacks = (holdsDeletes: boolean, files: number, rows: number) =>
    listed(holdsDeletes, 'files') < files && listed(holdsDeletes, 'rows') < rows;
  if (
    lacks(false, total('data-files'), total('records')) ||
    lacks(true, total('delete-files'), total('position-deletes') + total('equality-deletes')) ||
    (total('delete-files') > 0 && manifests.every(({ holdsDeletes }) => !holdsDeletes))
  )
    throw new QueryError(
      'BAD_DATA',
      `${place.resolve(list)} is cut short: it lists fewer files than its snapshot has; restore it, or read an earlier version`,
    );
  return manifests;
}

export const liveIn = (counts?: readonly number[]) => counts && (counts[EXISTING] ?? 0) + (counts[ADDED] ?? 0);

/** A column's id and its figure, under whatever ids the map has. */
type ByColumn<Key extends number, Value extends number, T> =
  readonly (Record<`f${Key}`, number> & Record<`f${Value}`, T>)[] | null;

export type FileRecord = Readonly<{
  /** Its content, path, format, partition, rows and size. */
  f134?: number;
  f100: string;
  f101: string;
  f102: Readonly<Record<string, Raw | null>>;
  f103: number;
  f104: number;
  /** Each column's nulls, NaNs, lower bound and upper bound. */
  f110?: ByColumn<121, 122, number>;
  f137?: ByColumn<138, 139, number>;
  f125?: ByColumn<126, 127, Buffer>;
  f128?: ByColumn<129, 130, Buffer>;
  /** Its encryption key, and the columns that its equality deletes compare. */
  f131?: Buffer | null;
  f135?: readonly number[] | null;
  /** The data file that it deletes from, and where its deletion vector lies. */
  f143?: string | null;
  f144?: Count;
  f145?: Count;
}>;

/** `sequence` is that of the file's data, and `fileSequence` that of the commit that added it. */
export type Entry = Readonly<{
  status: number;
  snapshot?: bigint;
  sequence: number;
  fileSequence?: number;
  file: FileRecord;
}>;

type EntryRecord = Readonly<{ f0: number; f1?: bigint | null; f3?: Count; f4?: Count; f2: FileRecord }>;

/** Sizes and counts of values, and where row groups start. */
export const UNUSED_FIGURES = [108, 109, 111, 132];
export const ALL_FIGURES = [...UNUSED_FIGURES, 110, 137, 125, 128];

/** Every entry of a manifest, those that are deleted too, without the fields whose ids are `unwanted`. */
export function* entriesOf(
  place: IcebergPlace,
  manifest: Manifest,
  bytes: Buffer,
  unwanted: readonly number[],
): Generator<Entry> {
  const uri = place.resolve(manifest.path);
  let count = 0;
  for (const { f0: status, f1, f2: file, f3, f4 } of readAvro<EntryRecord>(uri, bytes, unwanted)) {
    if (typeof file?.f100 !== 'string')
      throw new QueryError('BAD_DATA', `${uri} is not an Iceberg manifest; restore it`);
    if (file.f131) throw encrypted(place.table);
    count++;
    yield {
      status,
      file,
      snapshot: f1 ?? manifest.snapshot,
      sequence: f3 ?? manifest.sequence,
      fileSequence: f4 ?? (status === ADDED ? manifest.sequence : undefined),
    };
  }
  const isShort = manifest.files ? count < sumOf(manifest.files, Number) : bytes.length < (manifest.length ?? 0);
  if (isShort)
    throw new QueryError(
      'BAD_DATA',
      `${uri} is cut short: it has fewer entries than its manifest list says; restore it, or read an earlier version`,
    );
}
