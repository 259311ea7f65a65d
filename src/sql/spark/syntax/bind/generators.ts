// Functions that make rows. Each becomes one list, with an item for each row.
import { present, QueryError } from '../../../../common/errors.js';
import { mapInOrder } from '../../../../common/lists.js';
import { call, cast, columnsIn, type Expr, literal, sequence, text, typedNull } from '../../../../plan/expr.js';
import { NULL_TYPE, shapeOf } from '../../../../plan/types.js';
import type { FunctionAst } from '../../../ast.js';
import { bindExpr, bindExprs, type Clause } from '../../../bind-expr.js';
import { member, named } from '../../../scope.js';
import { bound, callNode, constant } from '../nodes.js';
import { expandedArguments } from './stars.js';

/** Each column reads its value from an item of the list. */
export type Generated = Readonly<{ list: Expr; columns: readonly Readonly<{ name: string; of(item: Expr): Expr }>[] }>;

type Generator = (args: readonly Expr[], types: readonly string[], clause: Clause) => Promise<Generated | undefined>;

const memberColumns = (names: readonly string[]) =>
  names.map((name) => ({ name, of: (item: Expr) => member(item, name) }));

export function listOfRows(names: readonly string[], rows: readonly (readonly Expr[])[]): Generated {
  const pack = (row: readonly Expr[]) => call('struct_pack', ...row.map((cell, i) => named(`v${i}`, cell)));
  const columns = names.map((name, i) => ({ name, of: (item: Expr) => member(item, `v${i}`) }));
  return { list: call('list_value', ...rows.map(pack)), columns };
}

const explode: Generator = async ([value, extra], [type = '']) => {
  const { kind } = shapeOf(type);
  if (!value || extra) return undefined;
  if (kind === 'map') return { list: call('map_entries', value), columns: memberColumns(['key', 'value']) };
  return kind === 'list' ? { list: value, columns: [{ name: 'col', of: (item) => item }] } : undefined;
};

const posexplode: Generator = async (...given) => {
  const plain = await explode(...given);
  if (!plain) return undefined;
  const numbering = literal('lambda item, place: struct_pack(pos := CAST(place - 1 AS INTEGER), item := item)');
  const columns = plain.columns.map(({ name, of }) => ({ name, of: (item: Expr) => of(member(item, 'item')) }));
  return { list: call('list_transform', plain.list, numbering), columns: [...memberColumns(['pos']), ...columns] };
};

const inline: Generator = async ([list, extra], [type = '']) => {
  const shape = shapeOf(type);
  const item = shape.kind === 'list' ? shapeOf(shape.item) : undefined;
  if (!list || extra || item?.kind !== 'struct') return undefined;
  return { list, columns: memberColumns(item.members.map(({ name = '' }) => name)) };
};

const MAX_STACKED_ROWS = 10_000;

const stack: Generator = async ([count, ...cells], [countType, ...types], { context }) => {
  if (!count || columnsIn(count).length > 0 || countType !== 'INTEGER' || cells.length === 0) return undefined;
  const height = Number(await context.typer.evaluate(count, 'INTEGER'));
  if (height < 1 || height > MAX_STACKED_ROWS) return undefined;
  const width = Math.ceil(cells.length / height);
  const typesOf = (column: number) => [
    ...new Set(types.filter((type, i) => i % width === column && type !== NULL_TYPE)),
  ];
  const columnTypes = Array.from({ length: width }, (_, column) => typesOf(column));
  if (columnTypes.some((each) => each.length > 1)) return undefined;
  const rows = Array.from({ length: height }, (_, row) =>
    columnTypes.map(([type = NULL_TYPE], column) => {
      const cell = cells[row * width + column];
      return cell && type !== NULL_TYPE ? cast(cell, type) : typedNull(type);
    }),
  );
  return listOfRows(
    columnTypes.map((_, i) => `col${i}`),
    rows,
  );
};

const jsonTuple: Generator = async ([json, ...keys], types, clause) => {
  if (!json || keys.length === 0 || types.some((type) => type !== 'VARCHAR')) return undefined;
  if (keys.some((key) => key.kind !== 'literal')) return undefined;
  const names = await mapInOrder(keys, (key) => clause.context.typer.evaluate(key, 'VARCHAR'));
  if (names.some((name) => !name || /['?*]/.test(name))) return undefined;
  const row = await mapInOrder(names, (name) =>
    bindExpr(callNode('get_json_object', [bound(json), constant('VARCHAR', `$['${name}']`)]), clause),
  );
  const made = listOfRows(
    row.map((_, i) => `c${i}`),
    [row],
  );
  // Of a repeated key Spark takes the last value here, and the first in get_json_object().
  const repeats = sequence('TRY(len(json_keys(', json, ')) > list_unique(json_keys(', json, ')))');
  const complaint = call(
    'error',
    text('json_tuple() of an object with a repeated key is not supported; use from_json()'),
  );
  return { ...made, list: sequence('CASE WHEN ', repeats, ' THEN ', complaint, ' ELSE ', made.list, ' END') };
};

const GENERATORS: ReadonlyMap<string, readonly [Generator, takes: string]> = new Map([
  ['explode', [explode, 'one array or map']],
  ['posexplode', [posexplode, 'one array or map']],
  ['inline', [inline, 'one array of structs']],
  ['stack', [stack, `a constant number of rows up to ${MAX_STACKED_ROWS}, then values of one type for each column`]],
  ['json_tuple', [jsonTuple, "a string, then literal keys with no ', ? or * in them"]],
]);

const innerName = (name: string) => name.replace(/^((?:pos)?explode|inline)_outer$/, '$1');

export function isGenerator({ function_name }: FunctionAst): boolean {
  return GENERATORS.has(innerName(function_name));
}

/** An outer generator makes one row of nulls where it would make none. */
export async function bindGenerator(ast: FunctionAst, clause: Clause, isOuter = false): Promise<Generated> {
  const name = ast.function_name;
  if (!isGenerator(ast)) throw clause.context.refuse(`the table function ${name}()`, ast);
  const [generate, takes] = present(GENERATORS.get(innerName(name)));
  const inner = { ...clause, unnest: undefined };
  const args = await bindExprs(await expandedArguments(ast, inner), inner);
  const isPlain = !ast.distinct && !ast.filter && !ast.ignore_nulls && ast.order_bys.orders.length === 0;
  const made = isPlain && (await generate(args, await clause.context.typer.typesOf(args), inner));
  if (!made) throw new QueryError('BAD_QUERY', `${name}() takes ${takes}`);
  if (!isOuter && name === innerName(name)) return made;
  return { ...made, list: sequence('CASE WHEN len(', made.list, ') > 0 THEN ', made.list, ' ELSE [NULL] END') };
}

export function namesOf(
  { columns }: Generated,
  given: readonly string[],
  { function_name }: FunctionAst,
): readonly string[] {
  const names = columns.map(({ name }) => name);
  if (given.length === 0 || given.length === names.length) return given.length > 0 ? given : names;
  throw new QueryError(
    'BAD_QUERY',
    `${function_name}() makes the columns (${names.join(', ')}) here, and is given the names (${given.join(', ')}); give one for each`,
  );
}
