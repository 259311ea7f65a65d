import { uniqueBy } from '../../common/lists.js';
import type { Exchange, KeyRange, TypedKey } from '../../plan/exchange.js';
import {
  type Column,
  cast,
  type Expr,
  exprSql,
  isVolatile,
  operation,
  renumber,
  sameExpr,
  text,
  usesOnly,
} from '../../plan/expr.js';
import {
  inputsOf,
  type Join,
  type JoinKey,
  keepsUnmatched,
  mapInputs,
  otherSide,
  type Plan,
  type Scan,
  SIDES,
  type Side,
} from '../../plan/nodes.js';
import { propertiesOf } from '../../plan/properties.js';
import { isDecimal, isInteger } from '../../plan/types.js';

const isRanged = (type: string) => isInteger(type) || isDecimal(type) || /^(VARCHAR|DATE|TIMESTAMP[ \w]*)$/.test(type);

/** The table column that a key is, perhaps widened. */
function columnOf(key: JoinKey, side: Side): Column | undefined {
  const expr = key[side];
  const inner = expr.kind === 'cast' ? expr.args[0] : expr;
  if (inner?.kind !== 'column' || key.nullSafe || !isRanged(key.type)) return undefined;
  // Only a cast that loses nothing compares as the column itself does.
  const keepsValue =
    inner.type === key.type || ((isInteger(inner.type) || inner.type === 'DATE') && key.type !== 'VARCHAR');
  return keepsValue ? inner : undefined;
}

/** Tells the scan that reads a column what it may skip. A limit would let other rows through in their place. */
function withBound(plan: Plan, column: Column, bound: Expr): Plan {
  if (plan.kind === 'scan' && usesOnly(column, plan.columns))
    return { ...plan, bounds: uniqueBy([...(plan.bounds ?? []), bound], exprSql) };
  return propertiesOf(plan).passesBounds ? mapInputs(plan, (input) => withBound(input, column, bound)) : plan;
}

/** The scans on the other side that the values of one of this side's keys can narrow. */
function scansNarrowed(join: Join, side: Side, key: JoinKey): Scan[] {
  const other = otherSide(side);
  const column = keepsUnmatched(join.type, other) ? undefined : columnOf(key, other);
  const reached = (plan: Plan): Scan[] => {
    if (plan.kind === 'scan') return column && usesOnly(column, plan.columns) ? [plan] : [];
    return propertiesOf(plan).passesBounds ? inputsOf(plan).flatMap(reached) : [];
  };
  return column?.origin?.isScattered ? [] : reached(join[other]);
}

const isOnFolders = (key: JoinKey, side: Side) => columnOf(key, otherSide(side))?.origin?.isPartitionKey;

/** The keys of a side whose values would let a scan on the other side skip row groups or folders. */
export function keysToMeasure(join: Join, side: Side): TypedKey[] | undefined {
  const keys = join.keys.filter((key) => !isVolatile(key[side]) && scansNarrowed(join, side, key).length > 0);
  if (keys.length === 0) return undefined;
  return keys.map((key) => ({ expr: key[side], type: key.type, listsValues: isOnFolders(key, side) }));
}

/** Whether this side's keys may rule out much of the other. Not if it is a whole table whose keys reach as far. */
export function mayNarrow(join: Join, side: Side, isWhole: boolean): boolean {
  return join.keys.some((key) => {
    const [own, other] = [side, otherSide(side)].map((each) => columnOf(key, each)?.origin?.span);
    return scansNarrowed(join, side, key).length > 0 && !(isWhole && own && other && own >= 0.9 * other);
  });
}

/** The scans on the other side whose folders this side's keys can rule out. */
export function scansPrunedBy(join: Join, side: Side): Scan[] {
  return join.keys.flatMap((key) => (isOnFolders(key, side) ? scansNarrowed(join, side, key) : []));
}

/** Passes the key ranges of a side that has run to the scans of the other. */
export function withKeyRanges(written: Join): Join {
  return SIDES.reduce((join, side) => {
    const measured = join[side];
    return measured.kind === 'exchange' ? withRanges(join, side, measured.ranges ?? [], measured.storedAs) : join;
  }, written);
}

/** Tells the scans of the other side what they may skip, given the ranges of this side's keys. */
export function withRanges(
  given: Join,
  side: Side,
  ranges: readonly KeyRange[],
  storedAs?: Exchange['storedAs'],
): Join {
  const other = otherSide(side);
  if (keepsUnmatched(given.type, other)) return given;
  let narrowed = given[other];
  for (const key of given.keys) {
    const column = columnOf(key, other);
    const range = ranges.find(({ expr }) => sameExpr(expr, renumber(key[side], storedAs)));
    if (column && range) narrowed = withBound(narrowed, column, boundOf(column, range));
  }
  return { ...given, [other]: narrowed };
}

function boundOf(column: Column, { type, least, greatest, values }: KeyRange): Expr {
  // No row can match. Statistics and folder names can both be tested for this.
  if (least === undefined || greatest === undefined) return operation('IS NULL', column);
  const typed = (value: string) => (type === 'VARCHAR' ? text(value) : cast(text(value), type));
  return values
    ? operation('IN', column, ...values.map(typed))
    : operation('BETWEEN', column, typed(least), typed(greatest));
}
