import { QueryError, suggest } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { sameName } from '../../../../common/quote.js';
import { call, type Expr } from '../../../../plan/expr.js';
import { shapeOf } from '../../../../plan/types.js';
import type { ExprAst, FunctionAst, StarAst, WindowAst } from '../../../ast.js';
import { bindExpr, type Clause } from '../../../bind-expr.js';
import type { BindContext } from '../../../context.js';
import { type Field, member, members, named, unknownColumn } from '../../../scope.js';
import { printedAs } from '../names.js';
import { bound, deferred, type SparkStar } from '../nodes.js';
import { ALL_COLUMNS, findColumn, starredFields } from './columns.js';

type Starred = Readonly<{ name: string; type: string; expr: Expr }>;

/** What `*`, `table.*` or `struct.*` stands for, less what EXCEPT names. */
export async function expandStar(ast: StarAst, fields: readonly Field[], context: BindContext): Promise<Starred[]> {
  const { path, excluded } = ast as SparkStar;
  const own = starredFields(fields, path);
  if (own.length > 0) {
    const dropped = excluded.map((names) => {
      const found = findColumn(path.length > 0 ? own.map((field) => ({ ...field, merged: undefined })) : fields, names);
      if (!found) throw unknownColumn(names, own);
      return found;
    });
    const isDropped = (field: Field, other: Field) =>
      other.column.id === field.column.id && sameName(other.name, field.name);
    return own.flatMap((field) =>
      without(
        { name: field.name, type: field.column.type, expr: field.column },
        dropped.filter((each) => isDropped(field, each.field)).map(({ members }) => members),
      ),
    );
  }
  if (path.length === 0) throw new QueryError('BAD_QUERY', 'there are no columns for * to stand for; add FROM');
  const found = findColumn(fields, path);
  const expr = found ? members(found.field.column, found.members) : await inOuterQuery(path, context);
  if (!expr) throw unknownColumn([path.join('.'), '*'], fields);
  return membersOf({ name: path.join('.'), type: await context.typer.typeOf(expr), expr }, excluded);
}

/** A table or a struct of a query around this one. */
async function inOuterQuery(path: readonly string[], { outer }: BindContext): Promise<Expr | undefined> {
  return (await outer?.lookUp([...path, ALL_COLUMNS])) ?? outer?.lookUp(path);
}

function membersOf({ name, type, expr }: Starred, excluded: readonly string[][]): Starred[] {
  const shape = shapeOf(type);
  if (shape.kind !== 'struct') throw new QueryError('BAD_QUERY', `"${name}" is not a struct, and so has no fields`);
  const known = shape.members.map((each) => each.name ?? '');
  const [unknown] = excluded.find(([first = '']) => !known.some((each) => sameName(each, first))) ?? [];
  if (unknown) throw new QueryError('UNKNOWN_COLUMN', `unknown field "${unknown}"${suggest(unknown, known)}`);
  return shape.members.flatMap(({ name = '', type }) =>
    without(
      { name, type, expr: member(expr, name) },
      excluded.filter(([first = '']) => sameName(first, name)).map((names) => names.slice(1)),
    ),
  );
}

/** The empty path stands for the whole value. */
function without(value: Starred, paths: readonly string[][]): Starred[] {
  if (paths.length === 0) return [value];
  if (paths.some((path) => path.length === 0)) return [];
  const kept = membersOf(value, paths);
  if (kept.length === 0)
    throw new QueryError('UNSUPPORTED', `EXCEPT leaves "${value.name}" no field; leave it out whole`);
  return [{ ...value, expr: call('struct_pack', ...kept.map(({ name, expr }) => named(name, expr))) }];
}

/** `struct(*)` and `hash(t.*)` have an argument for each column. */
export function starredCall(ast: FunctionAst | WindowAst): ExprAst {
  const node = deferred(
    [ast],
    async (clause) => bindExpr({ ...ast, children: await expandedArguments(ast, clause) }, clause),
    ast,
  );
  return printedAs(node, (print) => print(ast));
}

export async function expandedArguments(ast: FunctionAst | WindowAst, clause: Clause): Promise<ExprAst[]> {
  const children = await mapInOrder(ast.children, async (child) => {
    if (child.class !== 'STAR') return [child];
    const starred = await expandStar(child, clause.fields, clause.context);
    return starred.map(({ name, expr }) => ({ ...bound(expr), alias: ast.function_name === 'struct' ? name : '' }));
  });
  return children.flat();
}
