// A task's share of a table that has a log: its data files, less the rows that are deleted.
import { present, QueryError } from '../../common/errors.js';
import { groupBy, mapInOrder, runsOf, uniqueBy } from '../../common/lists.js';
import { sumOf } from '../../common/numbers.js';
import type { Scan } from '../../plan/nodes.js';
import { isOutdated, ObjectMissingError } from '../../store/object-store.js';
import type { PartReaders } from '../connector.js';
import { apart, type Fetched, type Fetching, noRows, selectAs, together, unionOf } from '../fetched.js';
import { divideRange, joinRanges } from '../parquet/ranges.js';
import { fetchFiles, valueSql } from './files.js';
import { hasPositions, MAX_MASK_ROWS } from './mask.js';
import { type CountedPart, type LakePart, withFiles } from './part.js';
import { keepPossible } from './prune.js';
import type { LakeField, Layout } from './schema.js';

export const LAKE_PARTS: Pick<PartReaders, 'lake' | 'counted'> = {
  lake: { fetch: fetchLake, divide: (part) => divideRange(part), join: joinRanges, withFiles },
  counted: { fetch: async (parts, scan) => readCounted(parts, scan) },
};

/** The scan's table set it, in `layoutOf`. */
const layoutIn = (scan: Scan) => present(scan.layout) as Layout;

const fieldsOf = (scan: Scan) => {
  const byName = new Map(layoutIn(scan).fields.map((field) => [field.name, field]));
  return scan.columns.map(({ name }) => present(byName.get(name)));
};

function readCounted(parts: readonly CountedPart[], scan: Scan): Fetched {
  const fields = fieldsOf(scan);
  const selects = parts.map(({ rows, values }) =>
    selectAs(scan.columns, (i) => valueSql(values, present(fields[i])), `range(${rows})`),
  );
  return { sql: unionOf(selects), rows: sumOf(parts, ({ rows }) => rows), bytes: 0 };
}

async function fetchLake(all: readonly LakePart[], scan: Scan, fetching: Fetching): Promise<Fetched> {
  const parts = all.some(({ bounds }) => bounds) ? await keepPossible(fetching.database, all, scan.bounds ?? []) : all;
  let masked = 0;
  const batches = runsOf(parts, (_, part) => {
    const before = Math.floor((2 * masked) / MAX_MASK_ROWS);
    masked += hasPositions(part) ? (part.rows ?? 0) : 0;
    return Math.floor((2 * masked) / MAX_MASK_ROWS) === before;
  });
  try {
    return together(
      await mapInOrder(batches, async (batch) => fetchLive(batch, scan, await apart(fetching))),
      scan.columns,
    );
  } catch (error) {
    if (!isOutdated(error)) throw error;
    const state = error instanceof ObjectMissingError ? 'is missing' : 'is shorter than the log says';
    throw new QueryError(
      'MISSING_INPUT',
      `table ${scan.table}: ${error.uri}, a file of version ${layoutIn(scan).version}, ${state}; if that version has been vacuumed or has expired, read a later one, or else restore the file`,
    );
  }
}

/** Stand-ins for a file's sequence number and scope, which ride along as columns. */
const RANKS: readonly LakeField[] = [-3, -4].map((id) => ({
  id,
  name: '',
  type: { kind: 'scalar', name: 'long', sql: 'BIGINT' },
}));

const leafOf = (sql: string, { type }: LakeField): string =>
  type.kind === 'struct' ? leafOf(`struct_extract_at(${sql}, 1)`, present(type.fields[0])) : sql;

async function fetchLive(parts: readonly LakePart[], scan: Scan, fetching: Fetching): Promise<Fetched> {
  const { usesIds } = layoutIn(scan);
  const deletes = uniqueBy(
    parts.flatMap((part) => part.deletes?.equalities?.files ?? []),
    ({ file }) => file.uri,
  );
  const alike = [...groupBy(deletes, ({ keys }) => JSON.stringify(keys)).values()];
  const scopes = new Map([...new Set(deletes.map(({ scope }) => scope))].map((scope, i) => [scope, String(i)]));
  const ranksOf = (sequence: number, scope?: string) => ({
    '-3': String(sequence),
    '-4': scope === undefined ? null : (scopes.get(scope) ?? '-1'),
  });
  const ranked = parts.map((part) => {
    const { sequence = Number.MAX_SAFE_INTEGER, scope } = part.deletes?.equalities ?? {};
    return { ...part, values: { ...part.values, ...ranksOf(sequence, scope) } };
  });
  const fields = [...fieldsOf(scan), ...alike.flatMap(([first]) => [...RANKS, ...present(first).keys])];
  const data = await fetchFiles(ranked, { fields, usesIds, scan }, fetching);
  if (data.sql === '') return { ...data, sql: noRows(scan.columns).sql };
  let next = scan.columns.length;
  const joins = await mapInOrder(alike, async (files, n) => {
    const [{ keys }, at] = [present(files[0]), next];
    next += RANKS.length + keys.length;
    const whole = files.map(
      ({ file, sequence, scope }): LakePart => ({
        format: 'lake',
        file,
        from: 0,
        to: file.size,
        values: ranksOf(sequence, scope),
      }),
    );
    const fetched = await fetchFiles(whole, { fields: [...RANKS, ...keys], usesIds }, await apart(fetching));
    const tests = [
      ...keys.map(
        (key, i) => `${leafOf(`data.v${at + 2 + i}`, key)} IS NOT DISTINCT FROM ${leafOf(`d${n}.v${2 + i}`, key)}`,
      ),
      `d${n}.v0 > data.v${at} AND (d${n}.v1 IS NULL OR d${n}.v1 = data.v${at + 1})`,
    ];
    return { ...fetched, rows: 0, sql: fetched.sql && `ANTI JOIN (${fetched.sql}) AS d${n} ON ${tests.join(' AND ')}` };
  });
  const from = `(${data.sql}) AS data ${joins.map(({ sql }) => sql).join(' ')}`;
  return { ...together([data, ...joins], scan.columns), sql: selectAs(scan.columns, (i) => `data.v${i}`, from) };
}
