// Finds, among a join's conditions, a value of one side that must lie between two of the other.
import { cast, columnsIn, type Expr, isVolatile, operation, sameExpr, usesOnly } from './expr.js';
import { columnsOf, type Inequality, type Join, SIDES, type Side } from './nodes.js';
import { isByteComparable } from './sort-key.js';

/** `left op right`, where each operand is over that side of a join, and they are compared as `type`. */
export type Bound = Readonly<{ left: Expr; op: Inequality; right: Expr; type: string }>;

/** A pair matches only if the `point` of the row on the `points` side lies in the other's interval. */
export type Range = Readonly<{
  points: Side;
  /** These three are cast to `type`. */
  point: Expr;
  low: Expr;
  high: Expr;
  type: string;
  /** How the point compares with each end. */
  ops: Readonly<{ low: Inequality; high: Inequality }>;
  /** The join's other conditions. */
  rest: readonly Expr[];
}>;

const MIRRORED: Readonly<Record<Inequality, Inequality>> = { '<': '>', '<=': '>=', '>': '<', '>=': '<=' };

export const mirrored = (op: Inequality): Inequality => MIRRORED[op];
export const isInequality = (op: string): op is Inequality => op in MIRRORED;

/** The condition as an inequality between the two sides, if it is one. */
export function asBound(condition: Expr, join: Join): Bound | undefined {
  if (condition.kind !== 'operation' || !condition.comparedAs || isVolatile(condition)) return undefined;
  const { op, args, comparedAs: type } = condition;
  const [left, right] = SIDES.map((side) =>
    args.find((arg) => columnsIn(arg).length > 0 && usesOnly(arg, columnsOf(join[side]))),
  );
  if (!left || !right || !isInequality(op)) return undefined;
  return { left, op: left === args[0] ? op : mirrored(op), right, type };
}

/** BETWEEN as its two inequalities, and any other condition as it is. */
export function halvesOf(condition: Expr): Expr[] {
  if (condition.kind !== 'operation' || condition.op !== 'BETWEEN' || !condition.comparedAs) return [condition];
  const { args, comparedAs } = condition;
  const [value, low, high] = args;
  if (!value || !low || !high || isVolatile(condition)) return [condition];
  const half = (op: Inequality, end: Expr) => ({
    ...operation(op, cast(value, comparedAs), cast(end, comparedAs)),
    comparedAs,
  });
  return [half('>=', low), half('<=', high)];
}

export function rangeOf(join: Join): Range | undefined {
  if (join.asOf || join.hint?.isOneRow) return undefined;
  const conditions = join.conditions.flatMap(halvesOf);
  const bounds = conditions.flatMap((condition) => {
    const bound = asBound(condition, join);
    return bound ? [{ ...bound, condition }] : [];
  });
  for (const points of SIDES) {
    const ends = bounds.map(({ left, op, right, ...rest }) =>
      points === 'left'
        ? { ...rest, point: left, op, end: right }
        : { ...rest, point: right, op: mirrored(op), end: left },
    );
    for (const low of ends.filter(({ op }) => op.startsWith('>'))) {
      const high = ends.find(({ op, point }) => op.startsWith('<') && sameExpr(point, low.point));
      const type = high && holdingBoth(low.type, high.type);
      if (!high || !type || !isByteComparable(type)) continue;
      return {
        points,
        point: cast(low.point, type),
        low: cast(low.end, type),
        high: cast(high.end, type),
        type,
        ops: { low: low.op, high: high.op },
        rest: conditions.filter((condition) => condition !== low.condition && condition !== high.condition),
      };
    }
  }
  return undefined;
}

/** Whether nothing in a join's conditions tells which rows could match, short of testing each pair. */
export function comparesAllPairs(join: Join): boolean {
  return join.keys.length === 0 && !join.asOf && !rangeOf(join);
}

/** In each list, a type holds every value of those before it. */
const WIDENINGS: readonly (readonly string[])[] = [
  ['TINYINT', 'SMALLINT', 'INTEGER', 'BIGINT', 'HUGEINT'],
  ['UTINYINT', 'USMALLINT', 'UINTEGER', 'UBIGINT', 'HUGEINT'],
  ['SMALLINT', 'INTEGER', 'DOUBLE'],
  ['DATE', 'TIMESTAMP', 'TIMESTAMP WITH TIME ZONE'],
];
const WHOLE_DIGITS: Readonly<Record<string, number>> = { TINYINT: 3, SMALLINT: 5, INTEGER: 10, BIGINT: 19 };

/** A type in which values compare exactly as they do in each of these two. */
function holdingBoth(a: string, b: string): string | undefined {
  if (a === b) return a;
  const widening = WIDENINGS.find((types) => types.includes(a) && types.includes(b));
  if (widening) return widening.findLast((type) => type === a || type === b);
  const digits = [a, b].map((type) => {
    const [, width = WHOLE_DIGITS[type], scale = 0] = /^DECIMAL\((\d+),(\d+)\)$/.exec(type) ?? [];
    return { whole: Number(width) - Number(scale), scale: Number(scale) };
  });
  const scale = Math.max(...digits.map((each) => each.scale));
  const width = scale + Math.max(...digits.map(({ whole }) => whole));
  return width <= 38 ? `DECIMAL(${width},${scale})` : undefined;
}
