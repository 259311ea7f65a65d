// Makes a query's result into a table's columns, and adds what its tasks need in order to cut the files.
import { present, QueryError } from '../../common/errors.js';
import { quoteName, sameName } from '../../common/quote.js';
import { ColumnMaker, call, cast, type Expr, syntax, text, typedNull } from '../../plan/expr.js';
import type { Query } from '../../plan/nodes.js';
import { isDecimal, isFloat, isInteger, isNumeric, NULL_TYPE, shapeOf } from '../../plan/types.js';
import { holdsAll } from '../parquet/merge-schemas.js';
import type { Definition, Dialect } from './log.js';
import { allFields, type LakeField, type LakeType, sqlType } from './schema.js';

/** In a row that has a value in this column, the others mean nothing. It names a data file that the job replaces. */
export const REMOVED = '$removed';

export const partitionName = (place: number) => `$partition ${place}`;

const scaleOf = (type: string) => Number(/,(\d+)/.exec(type)?.[1] ?? 0);

/** Whether a cast keeps each value, or else fails. A number may also become a float. */
function fits(own: string, type: LakeType): boolean {
  const shape = shapeOf(own);
  if (own === NULL_TYPE) return true;
  switch (type.kind) {
    case 'list':
      return shape.kind === 'list' && fits(shape.item, type.item.type);
    case 'map':
      return shape.kind === 'map' && fits(shape.key, type.key.type) && fits(shape.value, type.value.type);
    case 'struct':
      return (
        shape.kind === 'struct' &&
        shape.members.every(({ name = '', type: member }) =>
          type.fields.some((field) => sameName(field.name, name) && fits(member, field.type)),
        )
      );
    case 'scalar': {
      const wanted = sqlType(type);
      if (wanted === 'VARCHAR') return /^(VARCHAR$|JSON$|UUID$|INTERVAL$|ENUM\()/.test(own);
      if (isInteger(wanted) || isDecimal(wanted))
        return isNumeric(own) && !isFloat(own) && scaleOf(own) <= scaleOf(wanted);
      if (isFloat(wanted)) return isNumeric(own) && (own !== 'DOUBLE' || wanted === own);
      return holdsAll(wanted, { name: '', uri: '', type: own }) || (wanted === 'UUID' && own === 'VARCHAR');
    }
  }
}

/** SQL that is true if a value has a null where the table allows none. Undefined if it allows them everywhere. */
function hasNull(value: string, { isRequired, type }: LakeField, depth = 0): string | undefined {
  const inAny = (list: string, field: LakeField) => {
    const test = hasNull(`e${depth}`, field, depth + 1);
    return test && `list_bool_or(list_transform(${list}, lambda e${depth}: ${test}))`;
  };
  const inner =
    type.kind === 'struct'
      ? type.fields.map((field, i) => hasNull(`struct_extract_at(${value}, ${i + 1})`, field, depth))
      : [
          type.kind === 'list'
            ? inAny(value, type.item)
            : type.kind === 'map'
              ? inAny(`map_values(${value})`, type.value)
              : undefined,
        ];
  const tests = [
    ...(isRequired ? [`${value} IS NULL`] : []),
    ...inner.flatMap((test) => (test ? [`(${value} IS NOT NULL AND ${test})`] : [])),
  ];
  return tests.length > 0 ? `(${tests.join(' OR ')})` : undefined;
}

/** `§` stands for the value. */
const over = (sql: string, value: Expr) =>
  syntax(
    sql.split('§'),
    ...sql
      .split('§')
      .slice(1)
      .map(() => value),
  );

/** `table` is for messages. The result has the table's columns, then each partition's value as text, then any `REMOVED`. */
export function conform(
  { plan, result }: Query,
  { fields, partitions }: Definition,
  dialect: Dialect,
  table: string,
): Query {
  const maker = ColumnMaker.after([plan, result]);
  const removed = result.find(({ name }) => name === REMOVED)?.column;
  const values = fields.map((field) => {
    const { name, isRequired, type } = field;
    const given = result.find((item) => sameName(item.name, name))?.column;
    if (
      allFields([field]).some(
        (each) => each.type.kind === 'scalar' && (!each.type.sql || each.type.name.startsWith('fixed')),
      )
    )
      throw new QueryError(
        'UNSUPPORTED',
        `the column "${name}" of ${table} has a type that Dovetail cannot write; write with another engine`,
      );
    if (isRequired && (!given || given.type === NULL_TYPE))
      throw new QueryError(
        'BAD_QUERY',
        `the column "${name}" of ${table} cannot be null, and the query gives it no value; add it`,
      );
    if (given && !fits(given.type, type))
      throw new QueryError(
        'BAD_QUERY',
        `the column "${name}" is ${sqlType(type)} in ${table}, and the query gives ${given.type}; cast it`,
      );
    const value = !given ? typedNull(sqlType(type)) : given.type === sqlType(type) ? given : cast(given, sqlType(type));
    const test = hasNull('§', field);
    const complaint = call(
      'error',
      text(`the column "${name}" of ${table} cannot hold a null, and a row has one; filter such rows out`),
    );
    const isRow = removed ? syntax(['', ' IS NULL AND '], removed) : syntax(['']);
    return test
      ? syntax(['CASE WHEN ', '', ' THEN ', ' ELSE ', ' END'], isRow, over(test, value), complaint, value)
      : value;
  });
  const outputs = fields.map(({ name, type }, i) => ({
    column: maker.make(name, sqlType(type), values[i]?.kind === 'column' ? values[i].width : undefined),
    expr: present(values[i]),
  }));
  const keys = partitions.map((partition, i) => {
    const [first, ...members] = partition.column;
    const place = fields.findIndex(({ name }) => name === first);
    const type = members.reduce<LakeType | undefined>(
      (own, name) => (own?.kind === 'struct' ? own.fields.find((each) => each.name === name)?.type : undefined),
      fields[place]?.type,
    );
    const source = syntax(
      ['(', `)${members.map((name) => `.${quoteName(name)}`).join('')}`],
      outputs[place]?.column ?? typedNull('INTEGER'),
    );
    return {
      column: maker.make(partitionName(i), 'VARCHAR'),
      expr:
        type && partition.kind !== 'void' ? over(dialect.partitionSql(partition, type), source) : typedNull('VARCHAR'),
    };
  });
  const marks = removed ? [{ column: removed, expr: removed }] : [];
  const conformed = { kind: 'project', input: plan, outputs: [...outputs, ...marks] } as const;
  const all = [...outputs.map(({ column }) => ({ column, expr: column })), ...keys];
  return {
    plan: { kind: 'project', input: conformed, outputs: [...all, ...marks] },
    result: [
      ...all.map(({ column }) => ({ name: column.name, column })),
      ...marks.map(({ column }) => ({ name: REMOVED, column })),
    ],
  };
}
