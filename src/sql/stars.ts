import { uniqueBy } from '../common/lists.js';
import { sameName } from '../common/quote.js';
import type { Expr } from '../plan/expr.js';
import { shapeOf } from '../plan/types.js';
import type { ExprAst, StarAst } from './ast.js';
import { reference } from './build.js';
import { type Field, fieldsOfTable, member, resolve, unknownColumn } from './scope.js';

/** One of the columns that a star stands for. It is `aliased` if the star renames or replaces it. */
export type Starred = Readonly<{ name: string; aliased: boolean; ast: ExprAst }>;

/** The parts of a USING column share an `identity`. */
type Candidate = Readonly<{ name: string; table?: string; expr: Expr; identity: unknown }>;
type Listed = Readonly<{ table: string; column: string }>;

const isListed = ({ name, table = '' }: Candidate, listed: Listed) =>
  sameName(listed.column, name) && (listed.table === '' || sameName(listed.table, table));

export function expandStar(star: StarAst, fields: readonly Field[]): Starred[] {
  const excluded = [
    ...star.exclude_list.map((column) => ({ table: '', column })),
    ...(star.qualified_exclude_list ?? []),
  ];
  const replacementOf = ({ name }: Candidate) => star.replace_list.find(({ key }) => sameName(key, name));
  const kept = starred(star.relation_name, fields).filter((each) => !excluded.some((listed) => isListed(each, listed)));
  // A USING column stands where its first part that is not excluded does, and REPLACE takes all columns of its name.
  return uniqueBy(kept, (each) => replacementOf(each) ?? each.identity).map((each): Starred => {
    const replacement = replacementOf(each);
    if (replacement) return { name: replacement.key, aliased: true, ast: replacement.value };
    const renamed = star.rename_list?.find(({ key }) => isListed(each, key))?.value;
    const ast = reference([each.table ?? [], each.name].flat(), each.expr);
    return { name: renamed ?? each.name, aliased: renamed !== undefined, ast };
  });
}

/** What `*`, `table.*` or `struct.*` stands for. */
function starred(qualifier: string, fields: readonly Field[]): Candidate[] {
  const as = ({ name, table }: Field, meant: Field) => ({ name, table, expr: meant.column, identity: meant });
  if (qualifier === '') return fields.map((field) => as(field, field.merged ?? field));
  const ofTable = fieldsOfTable(fields, qualifier);
  if (ofTable.length > 0) return ofTable.map((field) => as(field, field));
  const struct = resolve(fields, [qualifier]);
  const shape = struct?.kind === 'column' ? shapeOf(struct.type) : undefined;
  if (!struct || shape?.kind !== 'struct') throw unknownColumn([qualifier, '*'], fields);
  return shape.members.map(({ name = '' }, i) => ({ name, expr: member(struct, name), identity: i }));
}
