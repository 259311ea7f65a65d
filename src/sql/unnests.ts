import { present, QueryError } from '../common/errors.js';
import { foldName } from '../common/quote.js';
import { type Column, type ColumnMaker, call, type Expr, exprText, literal, sameExpr, sequence } from '../plan/expr.js';
import { ascending, type Output, type Plan, type SortKey } from '../plan/nodes.js';
import { NULL_TYPE, shapeOf } from '../plan/types.js';
import type { FunctionAst } from './ast.js';
import { bindExpr, bindExprs, type Clause } from './bind-expr.js';
import type { BindContext } from './context.js';

/** Collects the `unnest` calls of one SELECT. As in DuckDB, their last steps run side by side, padded with nulls. */
export class Unnests {
  private readonly levels: Output[][] = [];

  async bind(ast: FunctionAst, clause: Clause): Promise<Column> {
    const { context } = clause;
    const name = foldName(ast.function_name);
    const inner: Clause = { ...clause, unnest: undefined };
    const args = await bindExprs(
      ast.children.filter((child, i) => i === 0 || !child.alias),
      inner,
    );
    const [first] = args;
    if (!first) throw new QueryError('BAD_QUERY', `${name}() needs a list`);
    const given = LIST_OF[name]?.(args) ?? first;
    // DuckDB has no such option; a DataFrame's explodeOuter writes it.
    const list = (await optionOf(ast, 'keep_empty', clause))
      ? sequence('CASE WHEN len(', given, ') > 0 THEN ', given, ' ELSE [NULL] END')
      : given;
    const types = itemTypes(await context.typer.typeOf(list), await depthOf(ast, clause));
    if (types.some((type) => type === undefined))
      throw context.refuse('unnest() of a struct inside an expression', ast, 'select it on its own');
    if (types.length === 0) throw new QueryError('BAD_QUERY', `cannot unnest ${exprText(list)}, which is not a list`);
    let item: Column | undefined;
    for (const [i, type] of types.entries())
      item = this.add(item ?? list, present(type), types.length - 1 - i, context);
    return present(item);
  }

  get exprs(): Expr[] {
    return this.levels.flat().map(({ expr }) => expr);
  }

  /** If the rows have an `order`, each one's items follow it in the order of their lists. */
  apply(
    input: Plan,
    lift: (expr: Expr) => Expr,
    order: readonly SortKey[] | undefined,
    { columns }: BindContext,
  ): Readonly<{ plan: Plan; order?: readonly SortKey[] }> {
    const positions = order ? this.levels.map((level) => positionIn(level, columns)) : [];
    const stack = (plan: Plan, level: Output[], i: number): Plan => ({
      kind: 'unnest',
      input: plan,
      lists: [...level, ...positions.slice(i, i + 1)].map(({ column, expr }) => ({ column, expr: lift(expr) })),
    });
    const keys = positions.toReversed().map(({ column }) => ascending(column, column.type));
    return { plan: this.levels.reduceRight(stack, input), order: order && [...order, ...keys] };
  }

  private add(list: Expr, type: string, level: number, { columns }: BindContext): Column {
    this.levels[level] ??= [];
    const lists = present(this.levels[level]);
    const same = lists.find(({ expr }) => sameExpr(expr, list));
    const column = same?.column ?? columns.make(`unnest(${exprText(list)})`, type);
    if (!same) lists.push({ column, expr: list });
    return column;
  }
}

function positionIn(lists: readonly Output[], columns: ColumnMaker): Output {
  const longest = call('greatest', ...lists.map(({ expr }) => call('array_length', expr)));
  return { column: columns.make('position', 'BIGINT'), expr: call('range', longest) };
}

const LIST_OF: Readonly<Record<string, (args: Expr[]) => Expr>> = {
  regexp_split_to_table: (args) => call('string_split_regex', ...args),
  generate_subscripts: (args) => call('generate_series', literal('1'), call('array_length', ...args)),
};

/** The type after each of at most `depth` steps into a list. Undefined stands for a step into a struct. */
export function itemTypes(type: string, depth: number): (string | undefined)[] {
  const shape = shapeOf(type);
  if (depth === 0) return [];
  if (type === NULL_TYPE) return [type];
  if (shape.kind === 'struct') return [undefined];
  return shape.kind === 'list'
    ? [shape.item, ...(shape.item === NULL_TYPE ? [] : itemTypes(shape.item, depth - 1))]
    : [];
}

/** How many levels `recursive := true` or `max_depth := n` asks for. */
export async function depthOf(ast: FunctionAst, clause: Clause): Promise<number> {
  const isRecursive = (await optionOf(ast, 'recursive', clause)) || (await optionOf(ast, 'keep_parent_names', clause));
  return (await optionOf(ast, 'max_depth', clause)) ?? (isRecursive ? Infinity : 1);
}

export async function optionOf({ children }: FunctionAst, name: string, clause: Clause): Promise<number | undefined> {
  const ast = children.slice(1).find(({ alias }) => foldName(alias) === name);
  return ast && Number(await clause.context.typer.evaluate(await bindExpr(ast, clause), 'INTEGER'));
}
