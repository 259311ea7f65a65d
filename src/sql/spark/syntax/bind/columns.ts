// What a name means.
import { QueryError, suggest } from '../../../../common/errors.js';
import { uniqueBy } from '../../../../common/lists.js';
import { foldName, sameName } from '../../../../common/quote.js';
import { call, type Expr, literal, syntax } from '../../../../plan/expr.js';
import { shapeOf } from '../../../../plan/types.js';
import type { ColumnRefAst } from '../../../ast.js';
import { bindExpr, type Clause } from '../../../bind-expr.js';
import type { BindContext } from '../../../context.js';
import { type Field, fieldsOfTable, member, unknownColumn, visibleFields } from '../../../scope.js';
import { bound, callNode, constant, operator } from '../nodes.js';

/** The fields of `table` or `database.table`, or with no qualifier all that bare names can mean. */
export function fieldsUnder(fields: readonly Field[], qualifier: readonly string[]): Field[] {
  const [table, database, extra] = qualifier.toReversed();
  if (table === undefined) return visibleFields(fields);
  if (extra !== undefined) return [];
  return fieldsOfTable(fields, table).filter(({ schema = '' }) => database === undefined || sameName(schema, database));
}

/** The column that a path starts with, and the members that follow it. The longest qualifier wins. */
export function findColumn(
  fields: readonly Field[],
  path: readonly string[],
): Readonly<{ field: Field; members: string[] }> | undefined {
  for (let length = Math.min(2, path.length - 1); length >= 0; length--) {
    const [name = '', ...members] = path.slice(length);
    const matching = fieldsUnder(fields, path.slice(0, length)).filter((field) => sameName(field.name, name));
    const [field, rival] = uniqueBy(matching, ({ column }) => column.id);
    if (field && rival) {
      const tables = new Set([field, rival].flatMap(({ table }) => (table ? `${table}.${name}` : [])));
      const wayOut = tables.size > 1 ? `write ${[...tables].join(' or ')}` : 'give the two columns different names';
      throw new QueryError('BAD_QUERY', `the column "${name}" is ambiguous; ${wayOut}`);
    }
    if (field) return { field, members };
  }
  return undefined;
}

/** Functions that need no brackets, where no column has the name. */
const BARE_CALLS = new Set(['current_date', 'current_timestamp', 'current_time', 'current_user']);

export async function bindColumn(ast: ColumnRefAst, clause: Clause): Promise<Expr> {
  const { fields, aliases, context } = clause;
  const path = ast.column_names;
  const [first = '', ...rest] = path;
  const found = findColumn(fields, path);
  const isQualified = found && found.members.length < rest.length;
  const alias = isQualified ? undefined : await aliases?.bind(first, found?.field.column);
  if (alias) return bindMembers(alias, rest, context);
  if (found) return bindMembers(found.field.column, found.members, context);
  const outer = await context.outer?.lookUp(path);
  if (outer) return outer;
  const name = foldName(path.join('.'));
  if (!BARE_CALLS.has(name)) throw unknownColumn(path, fields, aliases?.names);
  return bindExpr(callNode(name, [], ast), clause);
}

export async function bindMembers(whole: Expr, names: readonly string[], context: BindContext): Promise<Expr> {
  let value = whole;
  for (const name of names) value = await bindMember(value, name, context);
  return value;
}

/** A dot reads a struct's field, a map's value, or a field of each struct in an array. */
async function bindMember(whole: Expr, name: string, context: BindContext): Promise<Expr> {
  const type = await context.typer.typeOf(whole);
  const outer = shapeOf(type);
  if (outer.kind === 'map')
    return bindExpr(operator('ARRAY_EXTRACT', [bound(whole), constant('VARCHAR', name)]), { context, fields: [] });
  const shape = outer.kind === 'list' ? shapeOf(outer.item) : outer;
  if (shape.kind !== 'struct') throw new QueryError('BAD_QUERY', `a value of the type ${type} has no field "${name}"`);
  const known = shape.members.flatMap((each) => each.name ?? []);
  if (!known.some((each) => sameName(each, name)))
    throw new QueryError('UNKNOWN_COLUMN', `unknown field "${name}"${suggest(name, known)}`);
  if (outer.kind !== 'list') return member(whole, name);
  return call('list_transform', whole, syntax(['lambda item: ', ''], member(literal('item'), name)));
}
