// What manifests say of the values of a table's columns.
import { type Bounds, type FileBounds, onlyValue } from '../lake/prune.js';
import type { LakeField } from '../lake/schema.js';
import type { FileRecord, Manifest } from './manifests.js';
import { columnOf, endsOf, type Transform } from './transforms.js';
import { fromBytes, textOf } from './values.js';

const isFloat = (type: string) => type === 'float' || type === 'double';

/** A column, and the places in a partition of the values that are made from it, the one that tells the most first. */
export type Bounded = Readonly<{ field: LakeField; type: string; places: readonly number[] }>;

const TELLING = ['identity', 'hour', 'day', 'month', 'year', 'truncate', 'bucket'];

export function boundedBy(fields: readonly LakeField[], transforms: readonly Transform[]): Bounded[] {
  return fields.flatMap((field) => {
    // DuckDB reads these without their nanoseconds.
    if (field.type.kind !== 'scalar' || !field.type.sql || field.type.name === 'timestamptz_ns') return [];
    const places = TELLING.flatMap((kind) =>
      transforms.flatMap((each, i) => (each.kind === kind && columnOf(each)?.id === field.id ? [i] : [])),
    );
    return [{ field, type: field.type.name, places }];
  });
}

export function boundsOfFile(
  file: FileRecord,
  columns: readonly Bounded[],
  transforms: readonly Transform[],
): FileBounds['bounds'] {
  if (columns.length === 0) return undefined;
  const boundsOf = ({ field: { id }, type, places: [place = -1] }: Bounded): Bounds => {
    const [transform, value = null] = [transforms[place], file.f102[`p${place}`]];
    if (transform && (value === null || transform.kind === 'identity'))
      return onlyValue(value === null ? null : textOf(value, type), file.f103);
    const text = (bytes?: Buffer) => {
      const raw = bytes && fromBytes(bytes, type);
      return raw === undefined ? undefined : textOf(raw, type);
    };
    // A bound leaves out NaN, which is the greatest value in SQL.
    const mayHaveNan = isFloat(type) && file.f137?.find((each) => each.f138 === id)?.f139 !== 0;
    const min = text(file.f125?.find((each) => each.f126 === id)?.f127);
    const max = mayHaveNan ? undefined : text(file.f128?.find((each) => each.f129 === id)?.f130);
    const ends =
      transform && value !== null && (min === undefined || max === undefined) ? endsOf(transform, value, value) : [];
    return [
      min ?? ends[0] ?? null,
      max ?? ends[1] ?? null,
      transform ? 0 : (file.f110?.find((each) => each.f121 === id)?.f122 ?? null),
    ];
  };
  return Object.fromEntries(columns.map((column) => [column.field.name, boundsOf(column)]));
}

export function boundsOfManifest(
  { summaries = [] }: Manifest,
  columns: readonly Bounded[],
  transforms: readonly Transform[],
): FileBounds {
  const entries = columns.flatMap(({ field, type, places: [place = -1] }): [string, Bounds][] => {
    const [transform, summary] = [transforms[place], summaries[place]];
    if (!transform || !summary || isFloat(type)) return [];
    const [low, high] = [summary.f510, summary.f511].map((bytes) =>
      bytes ? fromBytes(bytes, transform.type) : undefined,
    );
    const [min, max] = low === undefined || high === undefined ? [null, null] : endsOf(transform, low, high);
    return [
      [
        field.name,
        [
          min,
          max,
          summary.f509 ? null : 0,
          transform.kind === 'identity' && !summary.f509 && min !== null && min === max,
        ],
      ],
    ];
  });
  return { bounds: Object.fromEntries(entries) };
}
