import { QueryError, suggest } from '../common/errors.js';
import { quoteName, sameName } from '../common/quote.js';
import { FILE_COLUMN, POSITION_COLUMN } from '../formats/lake/schema.js';
import { type Column, call, type Expr, syntax, text } from '../plan/expr.js';
import type { JoinHint, Plan, SortKey } from '../plan/nodes.js';
import type { ExprAst } from './ast.js';

/** What a statement's query adds to its source and its target. A table's name as a value stands for the row without them. */
const ADDED = new Set([FILE_COLUMN, POSITION_COLUMN, '$is', '$of', '$at', '$clause']);

/** A name that a column goes by in one part of a query. */
export type Field = Readonly<{
  name: string;
  table?: string;
  /** The database that its table was named with. */
  schema?: string;
  column: Column;
  /** What the bare name means, if USING has merged this column with others. They all share the one object. */
  merged?: Field;
}>;

/** A bound part of a query. The plan may emit more columns than the fields name; pruning drops those later. */
export type Relation = Readonly<{
  plan: Plan;
  fields: readonly Field[];
  /** The order that the rows are known to be in. */
  order?: readonly SortKey[];
  /** How the user wants it joined. */
  hint?: JoinHint['strategy'];
}>;

/** What bare names can mean. A USING column appears once, in the place of its first part. */
export function visibleFields(fields: readonly Field[]): Field[] {
  return [...new Set(fields.map((field) => field.merged ?? field))];
}

export function fieldsOfTable(fields: readonly Field[], table: string): Field[] {
  return fields.filter((field) => field.table !== undefined && sameName(field.table, table));
}

export function findField(fields: readonly Field[], name: string): Field | undefined {
  const matching = fields.filter((candidate) => sameName(candidate.name, name));
  // A USING column, which belongs to no one table, hides any other of its name.
  const merged = matching.filter(({ table }) => table === undefined);
  const [field, rival] = merged.length > 0 ? merged : matching;
  if (field && rival) {
    const choices = [field, rival].map(({ table }) => `${table ?? 'an alias'}.${name}`).join(' or ');
    throw new QueryError('BAD_QUERY', `the column "${name}" is ambiguous; write ${choices}`);
  }
  return field;
}

/** Resolves `table.column` or `database.table.column`, followed by any struct members. */
export function resolveQualified(
  fields: readonly Field[],
  [table = '', name, ...rest]: readonly string[],
): Expr | undefined {
  const inSchema = fields.filter(({ schema }) => schema !== undefined && sameName(schema, table));
  const qualified = inSchema.length > 0 && name !== undefined ? resolveQualified(inSchema, [name, ...rest]) : undefined;
  if (qualified) return qualified;
  const field = name === undefined ? undefined : findField(fieldsOfTable(fields, table), name);
  if (field) return members(field.column, rest);
  // A table that has only a name is in DuckDB's own database and schema.
  return rest.length > 0 && /^(memory|main)$/i.test(table)
    ? resolveQualified(fields, [name ?? '', ...rest])
    : undefined;
}

/** Resolves `column`, `table.column` or `table`, each followed by any struct members. */
export function resolve(fields: readonly Field[], names: readonly string[]): Expr | undefined {
  const qualified = resolveQualified(fields, names);
  if (qualified) return qualified;
  const [first = '', ...rest] = names;
  const plain = findField(visibleFields(fields), first);
  if (plain) return members(plain.column, rest);
  const ofTable = fieldsOfTable(fields, first).filter(({ name }) => !ADDED.has(name));
  if (ofTable.length === 0 || rest.length > 0) return undefined;
  return call('struct_pack', ...ofTable.map(({ name, column }) => named(name, column)));
}

/** The name of the column that an expression is, if it is no more than that. */
export function columnName(ast: ExprAst, fields: readonly Field[]): string | undefined {
  if (ast.class === 'POSITIONAL_REFERENCE') return fields[ast.index - 1]?.name;
  return ast.class === 'COLUMN_REF' ? ast.column_names.at(-1) : undefined;
}

export function members(expr: Expr, names: readonly string[]): Expr {
  return names.reduce<Expr>((parent, name) => member(parent, name), expr);
}

/** Dot syntax, which reads a struct, a union, a map or JSON according to the type. */
export function member(expr: Expr, name: string): Expr {
  return name === '' ? call('struct_extract', expr, text(name)) : syntax(['(', `).${quoteName(name)}`], expr);
}

/** A named argument of a call. */
export function named(name: string, value: Expr): Expr {
  return syntax([`${quoteName(name)} := `, ''], value);
}

export function unknownColumn(
  names: readonly string[],
  fields: readonly Field[],
  others: readonly string[] = [],
): QueryError {
  const [first = '', second] = names;
  const tables = fields.flatMap(({ table }) => table ?? []);
  const ofTable = fieldsOfTable(fields, first);
  if (second !== undefined && ofTable.length === 0) {
    return new QueryError('UNKNOWN_COLUMN', `unknown table "${first}" in ${names.join('.')}${suggest(first, tables)}`);
  }
  const known =
    second === undefined
      ? [...visibleFields(fields).map(({ name }) => name), ...others]
      : ofTable.map(({ name }) => name);
  return new QueryError('UNKNOWN_COLUMN', `unknown column "${names.join('.')}"${suggest(second ?? first, known)}`);
}
