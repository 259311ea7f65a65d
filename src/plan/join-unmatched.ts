import { type Column, type ColumnMaker, call, literal, syntax, typedNull } from './expr.js';
import {
  columnsOf,
  extend,
  type Join,
  keepColumns,
  keepsUnmatched,
  otherSide,
  type Plan,
  type Ref,
  type Side,
  unionAll,
} from './nodes.js';

/** Has a plan computed once. Each call of the result reads some of its columns. */
export type Share = (plan: Plan) => (outputs: Ref['outputs']) => Plan;

const asTheyAre = (columns: readonly Column[]) => columns.map((column) => ({ column, from: column }));

/**
 * A join in which no one task can tell whether a row of `side` has a partner. Those rows are numbered and stored,
 * `match` carries out a join that need not keep them, and the numbers that it emits tell the rest.
 *
 *     right join           union all
 *     ├─ a                 ├─ matches: inner join of a and numbered b
 *     └─ b          →      └─ anti join on the number, padded with nulls
 *                             ├─ numbered b
 *                             └─ matches
 */
export function joinByNumbers(
  join: Join,
  side: Side,
  match: (join: Join) => Plan,
  maker: ColumnMaker,
  share: Share,
): Plan {
  const [other, own, all] = [otherSide(side), columnsOf(join[side]), columnsOf(join)];
  // Each query draws one number for all its rows, which keeps them apart from those of other tasks.
  const numbers = [
    { column: maker.make('task', 'UBIGINT'), expr: syntax(['(SELECT hash(', '))'], call('uuid')) },
    { column: maker.make('row', 'BIGINT'), expr: literal('row_number() OVER ()') },
  ];
  const ids = numbers.map(({ column }) => column);
  const numbered = share(extend(join[side], numbers));
  const rows = () => numbered(asTheyAre([...own, ...ids]));
  const isFiltering = join.type === 'semi' || join.type === 'anti';
  const type = isFiltering ? 'semi' : keepsUnmatched(join.type, other) ? other : 'inner';
  const matched = match({ ...join, type, [side]: rows() });
  const matches = share(isFiltering ? keepColumns(matched, ids) : matched);
  const found = ids.map((from) => ({ from, column: maker.make(from.name, from.type) }));
  const tested: Join = {
    kind: 'join',
    type: join.type === 'semi' ? 'semi' : 'anti',
    left: rows(),
    right: matches(found),
    keys: found.map(({ from, column }) => ({ left: from, right: column, type: column.type, nullSafe: false })),
    conditions: [],
  };
  if (isFiltering) return keepColumns(tested, own);
  const padding = columnsOf(join[other]).map((column) => ({ column, expr: typedNull(column.type) }));
  return unionAll([matches(asTheyAre(all)), extend(tested, padding)], all);
}
