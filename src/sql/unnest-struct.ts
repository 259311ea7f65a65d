import { QueryError } from '../common/errors.js';
import { call, type Expr, literal } from '../plan/expr.js';
import { shapeOf } from '../plan/types.js';
import type { ExprAst } from './ast.js';
import { bindExpr, type Clause } from './bind-expr.js';
import { constant, functionCall } from './build.js';
import { member } from './scope.js';
import type { Item } from './select-list.js';
import { depthOf, itemTypes, optionOf } from './unnests.js';

type Leaf = Readonly<{ names: readonly string[]; read(struct: Expr): Expr }>;

/** The columns that `unnest` makes of a struct, after any lists around it. Undefined for any other expression. */
export async function unnestStruct(ast: ExprAst, scratch: () => Clause): Promise<Item[] | undefined> {
  if (ast.class !== 'FUNCTION' || !/^un(nest|list)$/i.test(ast.function_name) || !ast.children[0]) return undefined;
  const [value, options, clause] = [ast.children[0], ast.children.slice(1), scratch()];
  const [type, depth] = [await clause.context.typer.typeOf(await bindExpr(value, clause)), await depthOf(ast, clause)];
  const withDepth = (list: ExprAst, levels: number) => ({
    ...ast,
    alias: '',
    children: [list, { ...constant(levels), alias: 'max_depth' }, ...options],
  });
  // DuckDB refuses a map, so only a DataFrame's explode gets here with one.
  if (shapeOf(type).kind === 'map') {
    if (ast.alias)
      throw new QueryError(
        'BAD_QUERY',
        `a map explodes into the columns key and value, and not into "${ast.alias}"; select it without a name`,
      );
    return unnestStruct(withDepth(functionCall('map_entries', value), 2), scratch);
  }
  const steps = [type, ...itemTypes(type, depth)];
  if (steps.at(-1) !== undefined) return undefined;
  const lists = steps.length - 2;
  const struct = lists === 0 ? value : withDepth(value, lists);
  const keepsParents = await optionOf(ast, 'keep_parent_names', clause);
  return leavesOf(steps.at(-2) ?? type, depth - lists).map(({ names, read }) => ({
    name: names.slice(keepsParents ? 0 : -1).join('.'),
    aliased: false,
    bind: async (real) => read(await bindExpr(struct, real)),
  }));
}

function leavesOf(type: string, depth: number): Leaf[] {
  const shape = shapeOf(type);
  if (depth === 0 || shape.kind !== 'struct') return [{ names: [], read: (value) => value }];
  return shape.members.flatMap(({ name, type: inner }, i) =>
    leavesOf(inner, depth - 1).map(({ names, read }) => ({
      names: [name ?? `element${i + 1}`, ...names],
      read: (struct: Expr) =>
        read(name === undefined ? call('struct_extract', struct, literal(String(i + 1))) : member(struct, name)),
    })),
  );
}
