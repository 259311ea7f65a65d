// One entry of the table serves as an aggregate and as a window function. Each asks for DuckDB's calls through `Rows`.
import { QueryError, unsupported } from '../../../common/errors.js';
import { mapInOrder } from '../../../common/lists.js';
import { allOf, columnsIn, type Expr, sequence, someExpr } from '../../../plan/expr.js';
import { mayFail } from '../../../plan/failure.js';
import { SHAPE_FOLDS } from '../../../plan/moments.js';
import type { ExprAst, FunctionAst, OrderAst, WindowAst } from '../../ast.js';
import type { Clause } from '../../bind-expr.js';
import { conditionOf } from './functions/conditionals.js';
import { AGGREGATES } from './functions/index.js';
import type { Aggregate, Request, Rows } from './rows.js';
import { resolve, resultOf, type Site } from './signature.js';
import { exprOf, isVariable, type Value } from './value.js';

const bound = (value: Value | Expr): ExprAst => ({
  class: 'DEFERRED',
  type: 'DEFERRED',
  alias: '',
  children: [],
  bind: async () => exprOf(value),
});

type Written = Readonly<{
  children: readonly ExprAst[];
  filter: ExprAst | null;
  orders: readonly OrderAst[];
  distinct: boolean;
  ignoresNulls: boolean;
  isWindow: boolean;
}>;

/** The parts of one of DuckDB's calls, all bound already. */
type Parts = Readonly<{
  function_name: string;
  children: ExprAst[];
  filter: ExprAst | null;
  orders: OrderAst[];
  distinct: boolean;
}>;

async function bindEntry(
  { forms, takes = [] }: Aggregate,
  written: Written,
  site: Site,
  request: (parts: Parts, args: readonly Expr[], ignoresNulls: boolean) => Promise<Expr>,
): Promise<Value> {
  const stated = [
    ...(written.ignoresNulls ? ['IGNORE NULLS' as const] : []),
    ...(written.orders.length > 0 ? ['WITHIN GROUP' as const] : []),
  ].find((words) => !takes.includes(words));
  if (stated) throw new QueryError('BAD_QUERY', `${site.name}() does not take ${stated}`);
  const isStar = site.name === 'count' && written.children[0]?.class === 'STAR' && written.children.length === 1;
  const { form, args } = await resolve(forms, await mapInOrder(isStar ? [] : written.children, site.bind), site);
  const filters = written.filter ? [conditionOf(await site.bind(written.filter), 'FILTER')] : [];
  const within = await mapInOrder(written.orders, async (key) => ({ key, value: await site.bind(key.expression) }));
  if ([...args.map(exprOf), ...filters].some((arg) => someExpr(arg, isVariable)))
    throw unsupported(`${site.name}() of a lambda's parameter`, 'use aggregate()');
  // DuckDB computes an argument for the rows that FILTER drops too.
  const guarded = (value: Value | Expr) =>
    filters.length > 0 && mayFail(exprOf(value))
      ? sequence('CASE WHEN ', allOf(filters), ' THEN ', exprOf(value), ' END')
      : value;
  const call = (name: string, values: readonly (Value | Expr)[], options: Request = {}) => {
    const conditions = [...filters, ...(options.filter ? [options.filter] : [])];
    const orders = options.isOrdered ? within.map(({ key, value }) => ({ ...key, expression: bound(value) })) : [];
    const filter = conditions.length > 0 ? bound(allOf(conditions)) : null;
    const distinct = options.distinct ?? written.distinct;
    return request(
      { function_name: name, children: values.map(guarded).map(bound), filter, orders, distinct },
      values.map(exprOf),
      options.ignoresNulls ?? false,
    );
  };
  const rows: Rows = {
    call,
    site,
    isWindow: written.isWindow,
    isDistinct: written.distinct,
    ignoresNulls: written.ignoresNulls,
    within: within.map(({ key, value }) => ({ value, isDescending: key.type === 'DESCENDING' })),
  };
  return resultOf(form.signature, args, await form.make(rows, ...args));
}

/** `site` binds the arguments, over the rows before they are grouped. */
export function bindAggregate(ast: FunctionAst, site: Site, { aggregate, context: { outer } }: Clause): Promise<Value> {
  const entry = AGGREGATES.get(site.name);
  if (!entry || entry.needsWindow)
    throw new QueryError('BAD_QUERY', `the window function ${site.name}() needs OVER (…)`);
  const written = { ...ast, orders: ast.order_bys.orders, ignoresNulls: ast.ignore_nulls === true, isWindow: false };
  const request = ({ orders, ...parts }: Parts, args: readonly Expr[]) => {
    // An aggregate of only an outer query's columns is that query's.
    const used = columnsIn(...args);
    const collect = used.length > 0 && used.every(({ id }) => outer?.used.has(id)) ? outer?.aggregate : aggregate;
    if (!collect) throw new QueryError('BAD_QUERY', `the aggregate ${site.name}() is not allowed here`);
    return collect({ ...ast, ...parts, order_bys: { orders } });
  };
  return bindEntry(entry, written, site, request);
}

export function bindWindow(ast: WindowAst, site: Site, clause: Clause): Promise<Value> {
  const { window, context } = clause;
  const entry = AGGREGATES.get(site.name);
  if (!entry)
    throw new QueryError(
      'BAD_QUERY',
      `${site.name}() is neither an aggregate nor a window function, so it takes no OVER`,
    );
  if (!window)
    throw new QueryError(
      'BAD_QUERY',
      `the window function ${site.name}() is not allowed here; compute it as a column first`,
    );
  if (entry.needsWindow && ast.orders.length === 0)
    throw new QueryError('BAD_QUERY', `the window function ${site.name}() needs ORDER BY in its OVER (…)`);
  const written = {
    children: [...ast.children, ast.offset_expr ?? [], ast.default_expr ?? []].flat(),
    filter: ast.filter_expr,
    orders: ast.arg_orders ?? [],
    distinct: ast.distinct,
    ignoresNulls: ast.ignore_nulls,
    isWindow: true,
  };
  // DuckDB's own skewness and kurtosis lose their digits far from zero.
  const steady = { ...clause, context: { ...context, folds: new Map([...SHAPE_FOLDS, ...context.folds]) } };
  const request = ({ orders, filter, ...parts }: Parts, _: unknown, ignore_nulls: boolean) =>
    window(
      {
        ...ast,
        ...parts,
        offset_expr: null,
        default_expr: null,
        filter_expr: filter,
        arg_orders: orders,
        ignore_nulls,
      },
      steady,
    );
  return bindEntry(entry, written, site, request);
}
