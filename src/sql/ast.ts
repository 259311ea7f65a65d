// The parts of DuckDB's parse tree, as `json_serialize_sql` prints it, that the binder reads.

import type { Expr } from '../plan/expr.js';
import type { JoinHint } from '../plan/nodes.js';
import type { Clause } from './bind-expr.js';
import type { QueryBinder } from './bind-from.js';
import type { BindContext } from './context.js';
import type { Relation } from './scope.js';

/** A byte offset into the query. DuckDB prints 2^64 - 1, which arrives as text, where it has none. */
export type Located = { query_location?: number | string };

export type TypeAst = {
  id: string;
  type_info: {
    alias?: string;
    name?: string;
    collation?: string;
    width?: number;
    scale?: number;
    size?: number;
    values?: string[];
    child_type?: TypeAst;
    child_types?: { first: string; second: TypeAst }[];
    user_type_modifiers?: ValueAst[];
  } | null;
};

/** Integers past 15 digits arrive as text. */
export type ValueAst = {
  type: TypeAst;
  is_null: boolean;
  value?: boolean | number | string | { upper: number | string; lower: number | string };
};

type Of<Class extends string, Fields> = Located & { class: Class; type: string; alias: string } & Fields;

export type OrderAst = { type: string; null_order: string; expression: ExprAst };

export type FunctionAst = Of<
  'FUNCTION',
  {
    function_name: string;
    schema: string;
    catalog: string;
    children: ExprAst[];
    filter: ExprAst | null;
    order_bys: { orders: OrderAst[] };
    distinct: boolean;
    export_state: boolean;
    /** Only Spark's parser sets it. */
    ignore_nulls?: boolean;
  }
>;

type QualifiedName = { table: string; column: string };

export type StarAst = Of<
  'STAR',
  {
    relation_name: string;
    exclude_list: string[];
    qualified_exclude_list?: QualifiedName[];
    replace_list: { key: string; value: ExprAst }[];
    rename_list?: { key: QualifiedName; value: string }[];
    columns: boolean;
    expr: ExprAst | null;
  }
>;

export type WindowAst = Of<
  'WINDOW',
  {
    function_name: string;
    children: ExprAst[];
    partitions: ExprAst[];
    orders: OrderAst[];
    arg_orders?: OrderAst[];
    start: string;
    end: string;
    exclude_clause: string;
    ignore_nulls: boolean;
    distinct: boolean;
    start_expr: ExprAst | null;
    end_expr: ExprAst | null;
    offset_expr: ExprAst | null;
    default_expr: ExprAst | null;
    filter_expr: ExprAst | null;
  }
>;

export type SubqueryAst = Of<
  'SUBQUERY',
  { subquery_type: string; subquery: { node: QueryAst }; child: ExprAst | null; comparison_type: string }
>;

/** `meant` is not the parser's: it is set where the binder has written the name itself. */
export type ColumnRefAst = Of<'COLUMN_REF', { column_names: string[]; meant?(): Expr }>;
export type LambdaAst = Of<'LAMBDA', { lhs: ExprAst; expr: ExprAst }>;
export type OperatorAst = Of<'OPERATOR', { children: ExprAst[] }>;

/** Not the parser's: an expression that binds itself. `children` has any trees that it binds, for walks to find. */
export type DeferredAst = Of<'DEFERRED', { children: object[]; bind(clause: Clause): Promise<Expr> }>;

export type ExprAst =
  | Of<'CONSTANT', { value: ValueAst }>
  | ColumnRefAst
  | FunctionAst
  | Of<'COMPARISON', { left: ExprAst; right: ExprAst }>
  | Of<'CONJUNCTION', { children: ExprAst[] }>
  | OperatorAst
  | Of<'CASE', { case_checks: { when_expr: ExprAst; then_expr: ExprAst }[]; else_expr: ExprAst }>
  | Of<'CAST', { child: ExprAst; cast_type: TypeAst; try_cast: boolean }>
  | Of<'BETWEEN', { input: ExprAst; lower: ExprAst; upper: ExprAst }>
  | Of<'COLLATE', { child: ExprAst; collation: string }>
  | Of<'POSITIONAL_REFERENCE', { index: number }>
  | LambdaAst
  | StarAst
  | SubqueryAst
  | WindowAst
  | DeferredAst
  | Of<'PARAMETER', { identifier: string }>;

/** `method` is `System`, `Bernoulli` or `Reservoir`. The seed is -1 if none was given. */
export type SampleAst = { sample_size: ValueAst; is_percentage: boolean; method: string; seed: number | string };

type TableOf<Type extends string, Fields> = Located & {
  type: Type;
  alias: string;
  column_name_alias?: string[];
  /** Not the parser's: `applyHints` sets it. */
  hint?: JoinHint['strategy'];
  sample: SampleAst | null;
} & Fields;

export type JoinAst = TableOf<
  'JOIN',
  {
    left: TableAst;
    right: TableAst;
    condition: ExprAst | null;
    join_type: string;
    ref_type: string;
    using_columns: string[];
    /** Whether the right side may use the left's columns. In DuckDB it always may. */
    is_lateral?: boolean;
  }
>;

export type PivotEntryAst = { values: ValueAst[]; star_expr: ExprAst | null; alias: string };
export type PivotKeyAst = {
  pivot_expressions: ExprAst[];
  unpivot_names: string[];
  entries: PivotEntryAst[];
  pivot_enum: string;
  /** Not the parser's: what follows IN, if that is a query. */
  subquery?: QueryAst;
};

/** It is an UNPIVOT if it has `unpivot_names`, which are those of the columns for the values. */
export type PivotAst = TableOf<
  'PIVOT',
  {
    source: TableAst;
    aggregates: ExprAst[];
    unpivot_names: string[];
    pivots: PivotKeyAst[];
    groups: string[];
    include_nulls: boolean;
  }
>;

export type ShowAst = TableOf<'SHOW_REF', { query: QueryAst | null; show_type: string }>;

export type TableAst =
  | TableOf<'BASE_TABLE', { catalog_name: string; schema_name: string; table_name: string }>
  | TableOf<'SUBQUERY', { subquery: { node: QueryAst } }>
  | JoinAst
  | TableOf<'TABLE_FUNCTION', { function: FunctionAst; with_ordinality?: string }>
  | TableOf<'EXPRESSION_LIST', { values: ExprAst[][] }>
  | TableOf<'DEFERRED', { children: object[]; bind(context: BindContext, bindQuery: QueryBinder): Promise<Relation> }>
  | PivotAst
  | ShowAst
  | TableOf<'EMPTY', unknown>;

export type ModifierAst =
  | { type: 'DISTINCT_MODIFIER'; distinct_on_targets: ExprAst[] }
  | { type: 'ORDER_MODIFIER'; orders: OrderAst[] }
  | { type: 'LIMIT_MODIFIER'; limit: ExprAst | null; offset: ExprAst | null }
  | { type: 'LIMIT_PERCENT_MODIFIER'; limit: ExprAst | null; offset: ExprAst | null };

type QueryOf<Type extends string, Fields> = {
  type: Type;
  modifiers: ModifierAst[];
  cte_map: { map: { key: string; value: { aliases: string[]; query: { node: QueryAst } } }[] };
} & Fields;

export type SelectAst = QueryOf<
  'SELECT_NODE',
  {
    select_list: ExprAst[];
    from_table: TableAst;
    where_clause: ExprAst | null;
    group_expressions: ExprAst[];
    group_sets: number[][];
    aggregate_handling: string;
    having: ExprAst | null;
    qualify: ExprAst | null;
    sample: SampleAst | null;
  }
>;

export type SetOperationAst = QueryOf<
  'SET_OPERATION_NODE',
  { setop_type: string; setop_all: boolean; left: QueryAst; right: QueryAst }
>;

export type RecursiveAst = QueryOf<
  'RECURSIVE_CTE_NODE',
  { cte_name: string; union_all: boolean; left: QueryAst; right: QueryAst; aliases: string[]; key_targets?: ExprAst[] }
>;

export type QueryAst = SelectAst | SetOperationAst | RecursiveAst;

/** Every object in a tree, parents first. */
export function* objectsIn(tree: unknown): Generator<Record<string, unknown>> {
  const pending = [tree];
  while (pending.length > 0) {
    const next = pending.pop();
    if (typeof next !== 'object' || next === null) continue;
    if (!Array.isArray(next)) yield next as Record<string, unknown>;
    for (const child of Object.values(next).reverse()) pending.push(child);
  }
}

/** A table's name, after those of its catalog and its schema if they are given. */
export function pathOf(table: TableAst & { type: 'BASE_TABLE' }): string[] {
  return [table.catalog_name, table.schema_name, table.table_name].filter(Boolean);
}
