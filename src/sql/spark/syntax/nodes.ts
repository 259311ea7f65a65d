// Makers of the binder's tree.
import type { Expr } from '../../../plan/expr.js';
import type {
  ExprAst,
  FunctionAst,
  Located,
  OrderAst,
  QueryAst,
  SelectAst,
  StarAst,
  TableAst,
  TypeAst,
} from '../../ast.js';
import type { Clause } from '../../bind-expr.js';
import { selectOf } from '../../build.js';
import { plainType } from './types.js';

const common = (type: string, at: Located = {}) => ({ type, alias: '', query_location: at.query_location });

export function constant(type: TypeAst | string, value: boolean | number | string | null, at?: Located): ExprAst {
  const typed = typeof type === 'string' ? plainType(type) : type;
  return {
    class: 'CONSTANT',
    ...common('VALUE_CONSTANT', at),
    value: value === null ? { type: typed, is_null: true } : { type: typed, is_null: false, value },
  };
}

export const nullNode = (at?: Located): ExprAst => constant('NULL', null, at);

export function columnRef(column_names: string[], at?: Located): ExprAst {
  return { class: 'COLUMN_REF', ...common('COLUMN_REF', at), column_names };
}

export function positional(index: number, at?: Located): ExprAst {
  return { class: 'POSITIONAL_REFERENCE', ...common('POSITIONAL_REFERENCE', at), index };
}

export function callNode(function_name: string, children: ExprAst[], at?: Located): FunctionAst {
  return {
    class: 'FUNCTION',
    ...common('FUNCTION', at),
    function_name,
    schema: '',
    catalog: '',
    children,
    filter: null,
    order_bys: { orders: [] },
    distinct: false,
    export_state: false,
  };
}

export function comparison(type: string, left: ExprAst, right: ExprAst, at?: Located): ExprAst {
  return { class: 'COMPARISON', ...common(type, at), left, right };
}

export function operator(type: string, children: ExprAst[], at?: Located): ExprAst {
  return { class: 'OPERATOR', ...common(type, at), children };
}

export const negation = (child: ExprAst, at?: Located): ExprAst => operator('OPERATOR_NOT', [child], at);

export function conjunction(word: 'AND' | 'OR', children: ExprAst[], at?: Located): ExprAst {
  const [only, second] = children;
  return only && !second ? only : { class: 'CONJUNCTION', ...common(`CONJUNCTION_${word}`, at), children };
}

export function castNode(child: ExprAst, cast_type: TypeAst, at?: Located, try_cast = false): ExprAst {
  return { class: 'CAST', ...common('OPERATOR_CAST', at), child, cast_type, try_cast };
}

export function subquery(subquery_type: string, node: QueryAst, child: ExprAst | null, at?: Located): ExprAst {
  const comparison_type = child ? 'COMPARE_EQUAL' : 'INVALID';
  return { class: 'SUBQUERY', ...common('SUBQUERY', at), subquery_type, subquery: { node }, child, comparison_type };
}

/** `path` is what comes before the star, and `excluded` has the paths after EXCEPT. */
export type SparkStar = StarAst & { path: string[]; excluded: string[][] };

export function star(path: string[] = [], at?: Located, excluded: string[][] = []): SparkStar {
  return {
    class: 'STAR',
    ...common('STAR', at),
    relation_name: path.join('.'),
    // The binder looks here to see whether a star stands for everything.
    exclude_list: excluded.map((names) => names.join('.')),
    replace_list: [],
    columns: false,
    expr: null,
    path,
    excluded,
  };
}

export function deferred(children: object[], bind: (clause: Clause) => Promise<Expr>, at?: Located): ExprAst {
  return { class: 'DEFERRED', ...common('DEFERRED', at), children, bind };
}

/** An expression that is bound already. */
export const bound = (expr: Expr): ExprAst => deferred([], async () => expr);

/** Nulls are the least values, unless the key says otherwise. */
export function order(expression: ExprAst, isDescending = false, nullsFirst = !isDescending): OrderAst {
  return {
    type: isDescending ? 'DESCENDING' : 'ASCENDING',
    null_order: nullsFirst ? 'NULLS FIRST' : 'NULLS LAST',
    expression,
  };
}

export const tableParts = (at: Located = {}) => ({ alias: '', sample: null, query_location: at.query_location });

export function deferredTable(
  children: object[],
  bind: (TableAst & { type: 'DEFERRED' })['bind'],
  at?: Located,
): TableAst {
  return { type: 'DEFERRED', ...tableParts(at), children, bind };
}

export function subqueryTable(node: QueryAst, at?: Located): TableAst {
  return { type: 'SUBQUERY', ...tableParts(at), subquery: { node } };
}

export function selectFrom(from_table: TableAst = { type: 'EMPTY', ...tableParts() }): SelectAst {
  return selectOf({ select_list: [star()], from_table });
}
