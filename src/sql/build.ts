// Makes pieces of a parse tree, for SQL that stands for other SQL.
import type { Expr } from '../plan/expr.js';
import type { ColumnRefAst, ExprAst, FunctionAst, SelectAst } from './ast.js';

export function constant(value: string | number): ExprAst {
  const type = { id: typeof value === 'string' ? 'VARCHAR' : 'INTEGER', type_info: null };
  return { class: 'CONSTANT', type: 'VALUE_CONSTANT', alias: '', value: { type, is_null: false, value } };
}

/** A name whose meaning is settled, whatever else has that name. */
export function reference(names: readonly string[], meant: Expr): ColumnRefAst {
  return { class: 'COLUMN_REF', type: 'COLUMN_REF', alias: '', column_names: [...names], meant: () => meant };
}

export function functionCall(name: string, ...children: ExprAst[]): FunctionAst {
  const plain = { schema: '', catalog: '', filter: null, order_bys: { orders: [] }, distinct: false };
  return {
    class: 'FUNCTION',
    type: 'FUNCTION',
    alias: '',
    function_name: name,
    children,
    export_state: false,
    ...plain,
  };
}

/** A SELECT without FROM. */
export function selectOf(parts: Partial<SelectAst>): SelectAst {
  return {
    type: 'SELECT_NODE',
    modifiers: [],
    cte_map: { map: [] },
    select_list: [],
    from_table: { type: 'EMPTY', alias: '', sample: null },
    where_clause: null,
    group_expressions: [],
    group_sets: [],
    aggregate_handling: 'STANDARD_HANDLING',
    having: null,
    qualify: null,
    sample: null,
    ...parts,
  };
}

/** A copy of an expression with some of its parts replaced, from the top down. The queries inside it are left alone. */
export function mapExprs(ast: ExprAst, replace: (ast: ExprAst) => ExprAst | ExprAst[] | undefined): ExprAst {
  const visit = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.flatMap(visit);
    const replaced = 'class' in value ? replace(value as ExprAst) : undefined;
    const copy = ([key, inner]: [string, unknown]) => [key, key === 'subquery' ? inner : visit(inner)];
    return replaced ?? Object.fromEntries(Object.entries(value).map(copy));
  };
  return visit(ast) as ExprAst;
}

/** An expression and all its parts, parents first, outside the queries inside it. */
export function exprsIn(ast: ExprAst): ExprAst[] {
  const parts: ExprAst[] = [];
  mapExprs(ast, (inner) => void parts.push(inner));
  return parts;
}
