// What a name means.
import { QueryError } from '../../../../common/errors.js';
import { uniqueBy } from '../../../../common/lists.js';
import { foldName, sameName } from '../../../../common/quote.js';
import { call, type Expr, exprSql } from '../../../../plan/expr.js';
import { bindExpr, type Clause } from '../../../bind-expr.js';
import { type Field, fieldsOfTable, members, named, visibleFields } from '../../../scope.js';
import { callNode } from '../nodes.js';

/** The fields of `table` or `database.table`, or with no qualifier all that bare names can mean. */
function fieldsUnder(fields: readonly Field[], qualifier: readonly string[]): Field[] {
  const [table, database, extra] = qualifier.toReversed();
  if (table === undefined) return visibleFields(fields);
  if (extra !== undefined) return [];
  return fieldsOfTable(fields, table).filter(({ schema = '' }) => database === undefined || sameName(schema, database));
}

/** The same, in the order of a star. Also among one table's columns, those of USING come first, the hidden ones foremost. */
export function starredFields(fields: readonly Field[], qualifier: readonly string[]): Field[] {
  const visible = visibleFields(fields);
  const rankOf = ({ merged, column }: Field) =>
    merged ? visible.indexOf(merged) - (merged.column === column ? 0 : visible.length) : visible.length;
  return fieldsUnder(fields, qualifier).sort((a, b) => rankOf(a) - rankOf(b));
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

/** No name can be this. After a table's name, it asks for that table's columns as one struct. */
export const ALL_COLUMNS = '\0';

/** In ORDER BY a selected column comes first. Then come the input's columns, earlier aliases, and the queries around. */
export async function lookUp(path: readonly string[], clause: Clause): Promise<Expr | undefined> {
  const { fields, aliases, selection, context } = clause;
  const [first = '', ...rest] = path;
  const starred = rest[0] === ALL_COLUMNS ? starredFields(fields, [first]) : [];
  if (starred.length > 0) return call('struct_pack', ...starred.map(({ name, column }) => named(name, column)));
  if (rest[0] === ALL_COLUMNS) return context.outer?.lookUp(path);
  const isTable = rest.length > 0 && fieldsOfTable(fields, first).some(({ name }) => sameName(name, rest[0] ?? ''));
  const selected = selection?.exprs.filter((_, i) => sameName(selection.items[i]?.name ?? '', first)) ?? [];
  const [only, rival] = isTable ? [] : uniqueBy(selected, exprSql);
  if (only && !rival) return members(only, rest);
  const found = findColumn(fields, path);
  const alias = isTable ? undefined : await aliases?.bind(first, found?.field.column);
  if (alias && aliases && aliases.names.filter((name) => sameName(name, first)).length > 1)
    throw new QueryError('BAD_QUERY', `the name "${first}" is given to two columns; give them different names`);
  if (alias) return members(alias, rest);
  if (found) return members(found.field.column, found.members);
  const name = foldName(path.join('.'));
  return (
    (await context.outer?.lookUp(path)) ?? (BARE_CALLS.has(name) ? bindExpr(callNode(name, []), clause) : undefined)
  );
}
