import { AssertionError } from 'node:assert';
import { inspect } from 'node:util';
import { groupBy } from '../../common/lists.js';
import { formatCount } from '../../common/numbers.js';
import { badOption, knownKeys } from '../checks.js';
import { DataFrame } from '../data-frame.js';
import { canonical, isNear, unmatched } from './compare.js';

const SHOWN_ROWS = 10;

export type ComparisonOptions = Readonly<{
  /** How far two numbers may differ, as a share of the larger. Sums of doubles vary with their order. @default 0 */
  tolerance?: number;
}>;

type Rows = DataFrame<unknown> | readonly unknown[];
type Row = Readonly<Record<string, unknown>>;

/**
 * Rejects, and lists the rows that differ, unless two frames or arrays hold the same rows in any order. Duplicates
 * count, columns go by name, and `2` equals `2n`.
 * @example
 * ```ts
 * await assertSameRows(orders.groupBy('user').count(), [
 *   { user: 'ada', count: 2 },
 *   { user: 'bo', count: 1 },
 * ]);
 * ```
 */
export function assertSameRows(actual: Rows, expected: Rows, options: ComparisonOptions = {}): Promise<void> {
  knownKeys('assertSameRows', options, ['tolerance']);
  const { tolerance = 0 } = options;
  if (typeof tolerance !== 'number' || !(tolerance >= 0 && tolerance < 1))
    throw badOption('tolerance', tolerance, 'a number from 0 up to 1, such as 1e-9');
  return Promise.all([read('actual', actual), read('expected', expected)]).then(([found, wanted]) => {
    const message =
      columnsDifference(found.columns, wanted.columns) ?? rowsDifference(found.rows, wanted.rows, tolerance);
    if (message) throw new AssertionError({ message });
  });
}

/** An empty array says nothing of its columns. */
async function read(side: string, given: Rows): Promise<{ rows: Row[]; columns?: readonly string[] }> {
  if (given instanceof DataFrame) {
    const rows = (await given.collect()) as Row[];
    return { rows, columns: rows[0] ? Object.keys(rows[0]) : (await given.schema()).map(({ name }) => name) };
  }
  if (!Array.isArray(given))
    throw badOption(
      `the ${side} rows`,
      given,
      `a DataFrame or an array${given instanceof Promise ? ', and so await this Promise' : ''}`,
    );
  for (const [i, row] of given.entries())
    if (typeof row !== 'object' || row === null || Array.isArray(row))
      throw badOption(`${side} row ${i}`, row, 'an object');
  return { rows: given, columns: given.length > 0 ? [...new Set(given.flatMap(Object.keys))] : undefined };
}

function columnsDifference(found?: readonly string[], wanted?: readonly string[]): string | undefined {
  if (!found || !wanted) return undefined;
  const only = (label: string, these: readonly string[], others: readonly string[]) => {
    const names = these.filter((name) => !others.includes(name));
    return names.length > 0 ? [`${label} ${names.map((name) => `"${name}"`).join(', ')}`] : [];
  };
  const parts = [...only('missing', wanted, found), ...only('unexpected', found, wanted)];
  return parts.length > 0 ? `the columns differ: ${parts.join('; ')}` : undefined;
}

function rowsDifference(found: Row[], wanted: Row[], tolerance: number): string | undefined {
  const [missing, unexpected]: [Row[], Row[]] = [[], []];
  const sides = [...found.map((row) => ({ row, isFound: true })), ...wanted.map((row) => ({ row, isFound: false }))];
  for (const alike of groupBy(sides, ({ row }) => canonical(row, tolerance > 0)).values()) {
    const of = (side: boolean) => alike.filter(({ isFound }) => isFound === side).map(({ row }) => row);
    const [left, right] = [of(true), of(false)];
    const [extra, lacking] =
      tolerance > 0
        ? unmatched(left, right, (a, b) => isNear(a, b, tolerance))
        : [left.slice(right.length), right.slice(left.length)];
    for (const row of extra) unexpected.push(row);
    for (const row of lacking) missing.push(row);
  }
  if (missing.length + unexpected.length === 0) return undefined;
  const names = Object.keys(wanted[0] ?? {});
  const matched = found.length - unexpected.length;
  return [
    `the rows differ: got ${formatCount(found.length, 'row')}, expected ${wanted.length}, and ${matched} matched`,
    ...listed('missing', '-', missing, names),
    ...listed('unexpected', '+', unexpected, names),
  ].join('\n');
}

/** The columns of both sides are put in one order, and the rows are sorted, so that near misses line up. */
function listed(title: string, sign: string, rows: readonly Row[], names: readonly string[]): string[] {
  const show = (row: Row) => {
    const keys = new Set([...names.filter((name) => Object.hasOwn(row, name)), ...Object.keys(row)]);
    const ordered = Object.fromEntries([...keys].map((key) => [key, row[key]]));
    return inspect(ordered, { depth: null, compact: true, breakLength: Infinity });
  };
  const lines = [...groupBy(rows.map(show).sort(), (text) => text)].map(
    ([text, { length }]) => `${sign} ${text}${length > 1 ? ` (${length} times)` : ''}`,
  );
  const more = lines.length > SHOWN_ROWS ? [`  … and ${lines.length - SHOWN_ROWS} more`] : [];
  return lines.length > 0 ? [`${title}:`, ...lines.slice(0, SHOWN_ROWS), ...more] : [];
}
