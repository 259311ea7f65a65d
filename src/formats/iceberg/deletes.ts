// Which delete files reach which data files.
import { QueryError } from '../../common/errors.js';
import { groupBy } from '../../common/lists.js';
import type { ObjectInfo } from '../../store/object-store.js';
import type { Deletes, EqualityDeletes } from '../lake/part.js';
import { foreignTypeIn, type LakeField, pathTo } from '../lake/schema.js';
import { type Entry, EQUALITY_DELETES, type IcebergPlace } from './manifests.js';

/** `scope` names an entry's partition, and is empty if its spec has none. */
export type Scoped = Entry & Readonly<{ scope: string }>;

const PATH_COLUMN = 2147483546;

export function storedFile({ table, resolve }: IcebergPlace, { file }: Entry): ObjectInfo {
  const format = file.f101.toUpperCase();
  if (format === 'PARQUET' || (format === 'PUFFIN' && file.f134))
    return { uri: resolve(file.f100), size: file.f104, etag: '' };
  throw new QueryError(
    'UNSUPPORTED',
    `table ${table}: ${file.f100} is ${format}, and Dovetail reads only Parquet; rewrite the table's files`,
  );
}

const pathBounds = ({ file }: Entry) => [
  file.f125?.find((each) => each.f126 === PATH_COLUMN)?.f127,
  file.f128?.find((each) => each.f129 === PATH_COLUMN)?.f130,
];

/** The one data file that a file of positions is for, if it says. */
function targetOf(entry: Entry): string | undefined {
  const [min, max] = pathBounds(entry);
  // Bounds that are equal and cut short are only a prefix.
  return entry.file.f143 ?? (min && max?.equals(min) && String(min).endsWith('.parquet') ? String(min) : undefined);
}

function mayName(entry: Entry, path: Buffer): boolean {
  const [min, max] = pathBounds(entry);
  return !min || !max || (path.compare(min) >= 0 && path.subarray(0, max.length).compare(max) <= 0);
}

/** `schemas` are the table's, the one that is read first, since a delete may compare a column that was dropped later. */
export function indexDeletes(
  place: IcebergPlace,
  entries: readonly Scoped[],
  schemas: readonly (readonly LakeField[])[],
): (data: Scoped) => Deletes | undefined {
  const byScope = groupBy(
    entries.filter((entry) => entry.file.f134 === EQUALITY_DELETES || !targetOf(entry)),
    ({ scope }) => scope,
  );
  const byTarget = groupBy(
    entries.filter((entry) => entry.file.f134 !== EQUALITY_DELETES),
    targetOf,
  );
  const refuse = (entry: Entry, cause: string) =>
    new QueryError(
      'BAD_DATA',
      `table ${place.table}: ${entry.file.f100} ${cause}; compact the table with an engine that reads it`,
    );

  function keyOf(entry: Entry, id: number): LakeField {
    const path = schemas.map((fields) => pathTo(fields, id)).find(Boolean);
    if (!path) throw refuse(entry, `deletes by the field ${id}, which no schema has`);
    const key = path.reduceRight(
      (member, field): LakeField => ({ ...field, initial: undefined, type: { kind: 'struct', fields: [member] } }),
    );
    if (foreignTypeIn(key)) throw refuse(entry, `deletes by "${key.name}", which Dovetail cannot read`);
    return key;
  }

  const equalities = new Map<Entry, EqualityDeletes>();
  function equalityOf(entry: Scoped): EqualityDeletes {
    const { file, sequence, scope } = entry;
    if (!file.f135?.length) throw refuse(entry, 'does not say which columns it deletes by');
    const known = equalities.get(entry) ?? {
      file: storedFile(place, entry),
      keys: file.f135.map((id) => keyOf(entry, id)),
      sequence,
      scope: scope || undefined,
    };
    equalities.set(entry, known);
    return known;
  }

  return ({ file, sequence, scope }) => {
    if (entries.length === 0) return undefined;
    const near = [
      ...(byTarget.get(file.f100) ?? []),
      ...[...new Set([scope, ''])].flatMap((each) => byScope.get(each) ?? []),
    ];
    const byValue = near.filter((entry) => entry.file.f134 === EQUALITY_DELETES && entry.sequence > sequence);
    const byPosition = near.filter(
      (entry) =>
        entry.file.f134 !== EQUALITY_DELETES && entry.sequence >= sequence && mayName(entry, Buffer.from(file.f100)),
    );
    if (byValue.length + byPosition.length === 0) return undefined;
    // A vector holds all the earlier deletes by position.
    const [vector, another] = byPosition.filter((entry) => entry.file.f101.toUpperCase() === 'PUFFIN');
    if (another) throw refuse(another, `is a second deletion vector for ${file.f100}`);
    return {
      vector: vector && {
        rows: vector.file.f103,
        file: storedFile(place, vector),
        range: { offset: vector.file.f144 ?? 0, length: vector.file.f145 ?? 0 },
      },
      positions:
        !vector && byPosition.length > 0
          ? { path: file.f100, files: byPosition.map((entry) => storedFile(place, entry)) }
          : undefined,
      equalities: byValue.length > 0 ? { sequence, scope, files: byValue.map(equalityOf) } : undefined,
    };
  };
}
