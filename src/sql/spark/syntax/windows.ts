// Sort keys, OVER and the WINDOW clause.
import { foldName } from '../../../common/quote.js';
import { type ExprAst, type FunctionAst, type OrderAst, objectsIn, type WindowAst } from '../../ast.js';
import { frameOffset } from './bind/clauses.js';
import type { Cursor } from './cursor.js';
import { parseExpr, parseExprs, parseValue } from './expressions.js';
import { constant, order } from './nodes.js';

export function parseOrders(cursor: Cursor): OrderAst[] {
  return cursor.list(() => {
    const key = parseExpr(cursor);
    const isDescending = cursor.takeOneOf('ASC', 'DESC') === 'DESC';
    if (cursor.take('NULLS', 'FIRST')) return order(key, isDescending, true);
    return order(key, isDescending, cursor.take('NULLS', 'LAST') ? false : undefined);
  });
}

type Spec = Pick<WindowAst, 'partitions' | 'orders' | 'start' | 'end' | 'start_expr' | 'end_expr'>;

/** The name of a call's window, until a WINDOW clause has defined it. */
type Pending = WindowAst & { window_name?: string };

const UNFRAMED = { start: 'UNBOUNDED_PRECEDING', end: 'CURRENT_ROW_RANGE', start_expr: null, end_expr: null };

export function parseOver(cursor: Cursor, call: FunctionAst): WindowAst {
  const spec = parseSpec(cursor);
  const window: Pending = {
    class: 'WINDOW',
    type: 'WINDOW_AGGREGATE',
    alias: '',
    query_location: call.query_location,
    function_name: call.function_name,
    children: call.children,
    arg_orders: call.order_bys.orders,
    exclude_clause: 'NO_OTHER',
    ignore_nulls: call.ignore_nulls ?? false,
    distinct: call.distinct,
    offset_expr: null,
    default_expr: null,
    filter_expr: call.filter,
    ...(typeof spec === 'string' ? { partitions: [], orders: [], ...UNFRAMED, window_name: spec } : spec),
  };
  return window;
}

/** A window, or the name of one. */
function parseSpec(cursor: Cursor): Spec | string {
  if (!cursor.sees('(')) return cursor.name();
  return cursor.inBrackets(() => {
    if (cursor.isName() && cursor.key(1) === ')') return cursor.name();
    const isPartitioned = ['PARTITION', 'DISTRIBUTE', 'CLUSTER'].some((word) => cursor.take(word, 'BY'));
    const partitions = isPartitioned ? parseExprs(cursor) : [];
    const orders = cursor.take('ORDER', 'BY') || cursor.take('SORT', 'BY') ? parseOrders(cursor) : [];
    return { partitions, orders, ...parseFrame(cursor, orders) };
  });
}

function parseFrame(cursor: Cursor, orders: readonly OrderAst[]): Omit<Spec, 'partitions' | 'orders'> {
  const at = cursor.here;
  const unit = cursor.takeOneOf('ROWS', 'RANGE');
  if (!unit) return UNFRAMED;
  const edge = (): [string, ExprAst | null] => {
    if (cursor.take('CURRENT', 'ROW')) return [`CURRENT_ROW_${unit}`, null];
    const offset = cursor.take('UNBOUNDED') ? null : parseValue(cursor);
    const side = cursor.takeOneOf('PRECEDING', 'FOLLOWING');
    if (!side) throw cursor.unexpected('PRECEDING or FOLLOWING');
    if (!offset) return [`UNBOUNDED_${side}`, null];
    const key = unit === 'RANGE' ? orders[0]?.expression : undefined;
    const back = offset.class === 'CONSTANT' && offset.value.type.id === 'INTEGER' ? -Number(offset.value.value) : 0;
    if (back <= 0) return [`EXPR_${side}_${unit}`, frameOffset(offset, key)];
    return [
      `EXPR_${side === 'PRECEDING' ? 'FOLLOWING' : 'PRECEDING'}_${unit}`,
      frameOffset(constant('INTEGER', back), key),
    ];
  };
  const hasTwo = cursor.take('BETWEEN');
  const [start, start_expr] = edge();
  if (hasTwo) cursor.expect('AND');
  const [end, end_expr] = hasTwo ? edge() : [`CURRENT_ROW_${unit}`, null];
  if (start === 'UNBOUNDED_FOLLOWING' || end === 'UNBOUNDED_PRECEDING')
    throw cursor.mistake('the frame ends before it starts', at);
  if (orders.length === 0 && `${start} ${end}`.includes('RANGE'))
    throw cursor.mistake('a RANGE frame needs an ORDER BY', at);
  return { start, start_expr, end, end_expr };
}

const pendingIn = (tree: object) =>
  ([...objectsIn(tree)] as Pending[]).filter((each) => each.window_name !== undefined);

/** Reads a WINDOW clause, if one comes next. The result gives its windows to the calls in a tree that name them. */
export function parseWindowClause(cursor: Cursor): ((tree: object) => void) | undefined {
  if (cursor.key(2) !== 'AS' || !cursor.take('WINDOW')) return undefined;
  const specs = new Map<string, Spec | string>();
  cursor.list(() => {
    const at = cursor.here;
    const name = cursor.name();
    if (specs.has(foldName(name))) throw cursor.mistake(`the window "${name}" is defined twice`, at);
    cursor.expect('AS');
    specs.set(foldName(name), parseSpec(cursor));
  });
  return (tree) => {
    for (const call of pendingIn(tree)) {
      const named = specs.get(foldName(call.window_name ?? ''));
      const spec = typeof named === 'string' ? specs.get(foldName(named)) : named;
      if (typeof spec !== 'object') continue;
      cursor.repeat(spec, 2);
      if (pendingIn(spec).length > 0) throw cursor.mistake('a window cannot be defined by a window function', call);
      Object.assign(call, spec, { window_name: undefined });
    }
  };
}

export function checkWindowsAreDefined(cursor: Cursor, tree: object): void {
  const [call] = pendingIn(tree);
  if (call) throw cursor.mistake(`no WINDOW clause defines "${call.window_name}"`, call);
}
