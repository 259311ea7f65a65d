import { uniqueBy } from '../common/lists.js';
import { sameName } from '../common/quote.js';
import type { Expr } from '../plan/expr.js';
import { shapeOf } from '../plan/types.js';
import type { ExprAst, StarAst } from './ast.js';
import { bindExpr, type Clause } from './bind-expr.js';
import type { BindContext } from './context.js';
import { defaultName } from './parse.js';
import { columnName, type Field, fieldsOfTable, member, resolve, unknownColumn } from './scope.js';

/** One column of a select list, with stars expanded. It is bound anew for each clause that refers to it. */
export type Item = Readonly<{
  name: string;
  /** Whether the user chose the name. */
  aliased: boolean;
  /** What was written; absent for a column that a star stands for. */
  ast?: ExprAst;
  bind(clause: Clause): Promise<Expr>;
}>;

export async function expandSelectList(
  list: readonly ExprAst[],
  fields: readonly Field[],
  context: BindContext,
): Promise<Item[]> {
  const items: Item[] = [];
  for (const ast of list) {
    const own = await context.dialect.selectItems(ast, fields, context);
    if (own) items.push(...own);
    else if (ast.class === 'STAR' && !ast.columns) items.push(...expandStar(ast, fields));
    else items.push(written(ast, ast.alias || columnName(ast, fields) || (await defaultName(context.database, ast))));
  }
  return items;
}

function written(ast: ExprAst, name: string): Item {
  return { name, aliased: ast.alias !== '', ast, bind: (clause) => bindExpr(ast, clause) };
}

/** The parts of a USING column share an `identity`. */
type Starred = Readonly<{ name: string; table?: string; expr: Expr; identity: unknown }>;
type Listed = Readonly<{ table: string; column: string }>;

const isListed = ({ name, table = '' }: Starred, listed: Listed) =>
  sameName(listed.column, name) && (listed.table === '' || sameName(listed.table, table));

function expandStar(star: StarAst, fields: readonly Field[]): Item[] {
  const excluded = [
    ...star.exclude_list.map((column) => ({ table: '', column })),
    ...(star.qualified_exclude_list ?? []),
  ];
  const replacementOf = ({ name }: Starred) => star.replace_list.find(({ key }) => sameName(key, name));
  const kept = starred(star.relation_name, fields).filter((each) => !excluded.some((listed) => isListed(each, listed)));
  // A USING column stands where its first part that is not excluded does, and REPLACE takes all columns of its name.
  return uniqueBy(kept, (each) => replacementOf(each) ?? each.identity).map((each): Item => {
    const replacement = replacementOf(each);
    if (replacement) return { ...written(replacement.value, replacement.key), aliased: true };
    const renamed = star.rename_list?.find(({ key }) => isListed(each, key))?.value;
    return { name: renamed ?? each.name, aliased: renamed !== undefined, bind: async () => each.expr };
  });
}

/** What `*`, `table.*` or `struct.*` stands for. */
function starred(qualifier: string, fields: readonly Field[]): Starred[] {
  const as = ({ name, table }: Field, meant: Field) => ({ name, table, expr: meant.column, identity: meant });
  if (qualifier === '') return fields.map((field) => as(field, field.merged ?? field));
  const ofTable = fieldsOfTable(fields, qualifier);
  if (ofTable.length > 0) return ofTable.map((field) => as(field, field));
  const struct = resolve(fields, [qualifier]);
  const shape = struct?.kind === 'column' ? shapeOf(struct.type) : undefined;
  if (!struct || shape?.kind !== 'struct') throw unknownColumn([qualifier, '*'], fields);
  return shape.members.map(({ name = '' }, i) => ({ name, expr: member(struct, name), identity: i }));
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
