import { sameName } from '../common/quote.js';
import type { Expr } from '../plan/expr.js';
import type { ExprAst } from './ast.js';
import { bindExpr, type Clause } from './bind-expr.js';
import { expandColumns } from './columns.js';
import type { BindContext } from './context.js';
import { defaultName } from './parse.js';
import { columnName, type Field } from './scope.js';
import { expandStar } from './stars.js';
import { unnestStruct } from './unnest-struct.js';

/** One column of a select list, with stars expanded. It is bound anew for each clause that refers to it. */
export type Item = Readonly<{
  name: string;
  /** Whether the user chose the name. */
  aliased: boolean;
  bind(clause: Clause): Promise<Expr>;
}>;

/** `scratch` gives a clause, after some items, in which an expression may be bound just to learn its type. */
export async function expandSelectList(
  list: readonly ExprAst[],
  fields: readonly Field[],
  context: BindContext,
  scratch: (before: readonly Item[]) => Clause,
): Promise<Item[]> {
  const items: Item[] = [];
  for (const entry of list) {
    const own = await context.dialect.selectItems(entry, fields, context, () => scratch(items));
    if (own) items.push(...own);
    else if (entry.class === 'STAR' && !entry.columns && !entry.alias)
      items.push(...expandStar(entry, fields).map(({ ast, name, aliased }) => ({ ...written(ast, name), aliased })));
    else
      for (const ast of await expandColumns(entry, fields, context)) {
        const name = ast.alias || columnName(ast, fields) || (await defaultName(context.database, ast));
        items.push(...((await unnestStruct(ast, () => scratch(items))) ?? [written(ast, name)]));
      }
  }
  return items;
}

function written(ast: ExprAst, name: string): Item {
  return { name, aliased: ast.alias !== '', bind: (clause) => bindExpr(ast, clause) };
}

/** Lets a clause use the aliases of `items`. `overrules` says when an alias wins over an input column of its name. */
export function withAliases(
  clause: Clause,
  items: readonly Item[],
  overrules: (input: Expr) => boolean = () => false,
): Clause {
  const bind = async (name: string, input: Expr | undefined) => {
    if (input && !overrules(input)) return undefined;
    const index = items.findLastIndex((item) => item.aliased && sameName(item.name, name));
    // An alias sees only the aliases before it, which rules out cycles.
    return items[index]?.bind(withAliases(clause, items.slice(0, index)));
  };
  return { ...clause, aliases: { names: items.filter((item) => item.aliased).map((item) => item.name), bind } };
}

/** The item that `GROUP BY 2` or `ORDER BY 2` means. */
export function ordinalOf(ast: ExprAst): number | undefined {
  if (ast.class === 'POSITIONAL_REFERENCE') return ast.index - 1;
  return ast.class === 'CONSTANT' && /^(INTEGER|BIGINT)$/.test(ast.value.type.id)
    ? Number(ast.value.value) - 1
    : undefined;
}
