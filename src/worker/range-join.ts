// A range join within one task. DuckDB would test every pair of a key's rows, and for most join types every pair of all.
import type { Database } from '../duckdb/database.js';
import { selectList } from '../formats/fetched.js';
import { columnSql, exprSql } from '../plan/expr.js';
import { mirrored, type Range } from '../plan/join-range.js';
import { type BySide, bySide, columnsOf, type Join, mayReplicate, otherSide, SIDES, type Side } from '../plan/nodes.js';
import { joinConditionSql } from '../plan/print.js';
import { asOfKey } from '../plan/sort-key.js';

/** Testing a row against this many others takes about as long as finding its band. */
const MAX_TESTED = 100;
/** At most one point in this many is drawn to place the bands. */
const MIN_SPACING = 8;

/** Whether some key has so many of these rows, which are one side's, that bands would repay their cost. */
export async function isCrowded(database: Database, { keys }: Join, side: Side, rows: string): Promise<boolean> {
  const key = keys.length > 0 ? `hash(${keys.map((each) => exprSql(each[side])).join(', ')})` : '()';
  const crowded = `FROM (SELECT count(*) AS n FROM (${rows}) GROUP BY ${key}) WHERE n > ${MAX_TESTED}`;
  return (await database.text(`SELECT EXISTS (${crowded})`)) === 'true';
}

/** The join's rows. The SQL of each side may be run several times. */
export async function rangeJoinSql(
  database: Database,
  join: Join,
  range: Range,
  sides: BySide<string>,
): Promise<string> {
  const { points } = range;
  const keysOf = (side: Side) => join.keys.map((key) => exprSql(key[side]));
  const given = {
    points: `SELECT *, ${exprSql(range.point)} AS point FROM (${sides[points]})`,
    intervals: `SELECT *, ${exprSql(range.low)} AS low, ${exprSql(range.high)} AS high FROM (${sides[otherSide(points)]})`,
  };
  const rows = bySide((side) => (side === points ? given.points : given.intervals));
  const columns = selectList(columnsOf(join).map(columnSql));
  const isFiltering = join.type === 'semi' || join.type === 'anti';
  if (isFiltering && range.rest.length === 0) return `SELECT ${columns} FROM (${nearestSql(join, range, rows)})`;

  // DuckDB can keep the unmatched points by itself, unless a further condition turns its hash join into a nested loop.
  const isKept = bySide((side) => !mayReplicate(join.type, side));
  const isNumbered = bySide((side) => isKept[side] && (side !== points || range.rest.length > 0));
  // The one key of a join that was partitioned by bands follows from the values, and ranking them apart would be slower.
  const hasKeys = join.keys.length > 0 && !join.progress?.banded;
  const count = async (side: Side) => Number(await database.text(`SELECT count(*) FROM (${sides[side]})`));
  const share = Math.min(1 / MIN_SPACING, (await count(otherSide(points))) / ((await count(points)) + 1));
  const name = (side: Side) => (side === points ? 'points' : 'intervals');
  const tables = SIDES.map((side) => {
    const added = [
      ...(hasKeys ? [`hash(${keysOf(side).join(', ')}) AS key_hash`] : []),
      ...(isNumbered[side] ? [`row_number() OVER () AS ${side}_row`] : []),
    ];
    return `${name(side)} AS ${isNumbered[side] ? '' : 'NOT '}MATERIALIZED (SELECT ${['*', ...added].join(', ')} FROM (${rows[side]}))`;
  });
  const on = [
    'point_band = band',
    `point ${range.ops.low} low AND point ${range.ops.high} high`,
    joinConditionSql({ ...join, conditions: range.rest }),
  ];
  const numbered = SIDES.filter((side) => isNumbered[side]);
  const pairs = `
    SELECT ${selectList([...(isFiltering ? [] : columnsOf(join).map(columnSql)), ...numbered.map((side) => `${side}_row`)])}
    FROM banded_points ${isKept[points] && !isNumbered[points] ? 'LEFT' : 'INNER'} JOIN banded_intervals ON ${on.join(' AND ')}`;
  const tested = (side: Side, type: string) => `${name(side)} ${type} JOIN pairs USING (${side}_row)`;
  const unmatched = (side: Side) =>
    `SELECT ${selectList(columnsOf(join[side]).map((each) => `${name(side)}.${columnSql(each)}`))} FROM ${tested(side, 'ANTI')}`;
  const result = isFiltering
    ? `FROM ${tested('left', join.type.toUpperCase())}`
    : ['FROM pairs', ...numbered.map(unmatched)].join(' UNION ALL BY NAME ');
  const all = [
    ...tables,
    ...bandTables(hasKeys, share),
    `pairs AS ${numbered.length > 0 ? '' : 'NOT '}MATERIALIZED (${pairs})`,
  ];
  return `SELECT ${columns} FROM (WITH ${all.join(',\n')} ${result})`;
}

/**
 * Gives `points` and `intervals` their bands. A value's place is its rank among a `share` of its key's points, so bands
 * suit any type and any spread of values. A band is as wide as half the mean interval, so however long some intervals
 * are, there are at most about four copies for each, and the pairs that are tested grow only with those that match.
 */
function bandTables(hasKeys: boolean, share: number): string[] {
  const key = hasKeys ? ['key_hash'] : [];
  const placed = (rows: string, value: string) => `
    SELECT rows.*, coalesce(CASE WHEN ${value} = cut THEN 2 * up_to - ties ELSE 2 * up_to END, 0) AS ${value}_place
    FROM ${rows} AS rows ASOF LEFT JOIN cuts ON ${[...key.map((each) => `rows.${each} = cuts.${each}`), `${value} >= cut`].join(' AND ')}`;
  return [
    `cuts AS MATERIALIZED (
      SELECT ${[...key, 'point AS cut', 'count(*) AS ties'].join(', ')},
        CAST(sum(count(*)) OVER (${hasKeys ? 'PARTITION BY key_hash' : ''} ORDER BY point ROWS UNBOUNDED PRECEDING) AS BIGINT) AS up_to
      FROM points WHERE point IS NOT NULL AND random() < ${share.toExponential()} GROUP BY ${[...key, 'point'].join(', ')})`,
    `spans AS MATERIALIZED (${placed(`(${placed('(FROM intervals WHERE low <= high)', 'low')})`, 'high')})`,
    'widths AS MATERIALIZED (SELECT CAST(greatest(1, avg(high_place - low_place) / 2) AS BIGINT) AS width FROM spans)',
    `banded_points AS (
      SELECT *, CASE WHEN point IS NOT NULL THEN point_place // width END AS point_band FROM (${placed('points', 'point')}), widths)`,
    'banded_intervals AS (SELECT *, unnest(generate_series(low_place // width, high_place // width)) AS band FROM spans, widths)',
  ];
}

/**
 * A semi or anti join needs no pairs. An interval holds a point if it holds the first from its low end on, and a point
 * lies in an interval if it lies below the furthest end of those that start before it.
 */
function nearestSql(join: Join, { points, ops }: Range, rows: BySide<string>): string {
  const keys = join.keys.map((key) => bySide((side) => exprSql(asOfKey(key[side], key.type, key.nullSafe))));
  const known = [
    ...keys.map(({ right }) => `${right} IS NOT NULL`),
    points === 'left' ? 'low <= high' : 'point IS NOT NULL',
  ];
  const partition = keys.length > 0 ? `PARTITION BY ${keys.map(({ right }) => right).join(', ')}` : '';
  const value = points === 'left' ? `low, max(high) OVER (${partition} ORDER BY low) AS high` : 'point';
  const right = `SELECT ${[...keys.map((key, i) => `${key.right} AS key${i}`), value].join(', ')} FROM (${rows.right}) WHERE ${known.join(' AND ')}`;
  const on = [
    ...keys.map(({ left }, i) => `${left} = key${i}`),
    points === 'left' ? `point ${ops.low} low` : `low ${mirrored(ops.low)} point`,
  ];
  return `
    FROM (${rows.left}) ASOF LEFT JOIN (${right}) ON ${on.join(' AND ')}
    WHERE (point ${ops.high} high AND low IS NOT NULL) IS ${join.type === 'semi' ? '' : 'NOT'} TRUE`;
}
