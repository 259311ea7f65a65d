// PIVOT, as a GROUP BY with a filtered aggregate for each of its columns.
import { present, QueryError } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { sameName } from '../common/quote.js';
import { freeColumns } from '../plan/correlation.js';
import { allOf, cast, type Expr, literal, operation, text } from '../plan/expr.js';
import { ascending, filter, type Plan } from '../plan/nodes.js';
import type { ExprAst, PivotAst, PivotKeyAst } from './ast.js';
import { bindExpr, bindExprs } from './bind-expr.js';
import { bindQuery, bindSelectOver } from './bind-select.js';
import { exprsIn, functionCall, mapExprs, reference, selectOf } from './build.js';
import { namesKnown } from './columns.js';
import { compute } from './computed.js';
import type { BindContext } from './context.js';
import { AGGREGATES } from './functions.js';
import { valueSql } from './literals.js';
import { defaultName } from './parse.js';
import { FOUND } from './pivot-marks.js';
import { type Relation, visibleFields } from './scope.js';

/** Each is an aggregate that looks at every row. */
const MAX_COLUMNS = 2000;

/** One value of a key, or of each of several, and the rows that have it. */
type Entry = Readonly<{ name: string; tests: readonly Expr[] }>;

export async function pivot(source: Relation, ast: PivotAst, context: BindContext): Promise<Relation> {
  const aggregates = ast.aggregates.length > 0 ? ast.aggregates : [functionCall('count_star')];
  let entries: Entry[] = [{ name: '', tests: [] }];
  for (const key of ast.pivots) {
    const own = await entriesOf(key, source, context);
    if (entries.length * own.length * aggregates.length > MAX_COLUMNS) throw tooWide();
    entries = entries.flatMap(({ name, tests }) =>
      own.map((next) => ({
        name: tests.length > 0 ? `${name}_${next.name}` : next.name,
        tests: [...tests, ...next.tests],
      })),
    );
  }
  const suffixes = await mapInOrder(aggregates, async (each) =>
    each.alias || aggregates.length > 1 ? `_${each.alias || (await defaultName(context.database, each))}` : '',
  );
  const cells = entries.flatMap(({ name, tests }) =>
    aggregates.map((each, i) => ({ ...onlyWhere(each, allOf(tests), context), alias: name + suffixes[i] })),
  );
  const groups = groupsOf(source, ast);
  const select_list = [...groups, ...cells];
  if (select_list.length === 0) throw new QueryError('BAD_QUERY', 'the PIVOT found no values, and has no other column');
  const grouping = { group_expressions: groups, group_sets: [groups.map((_, i) => i)] };
  return bindSelectOver(source, selectOf({ select_list, ...grouping }), context);
}

const tooWide = () =>
  new QueryError(
    'LIMIT_EXCEEDED',
    `the PIVOT would have more than ${MAX_COLUMNS.toLocaleString('en-US')} columns; list fewer values with IN, or use GROUP BY`,
  );

/** Without GROUP BY, every column that the PIVOT does not use is a group. */
function groupsOf({ fields }: Relation, ast: PivotAst): ExprAst[] {
  if (ast.groups.length > 0)
    return ast.groups.map((name) => ({ class: 'COLUMN_REF', type: 'COLUMN_REF', alias: '', column_names: [name] }));
  const used = [...ast.aggregates, ...ast.pivots.flatMap((key) => key.pivot_expressions)]
    .flatMap(exprsIn)
    .flatMap((part) => (part.class === 'COLUMN_REF' ? part.column_names : []));
  return namesKnown(visibleFields(fields))
    .filter(({ name }) => !used.some((each) => sameName(each, name)))
    .map(({ name, column }) => reference([name], column));
}

function onlyWhere(ast: ExprAst, test: Expr, { folds }: BindContext): ExprAst {
  const own = reference([], test);
  let count = 0;
  const filtered = mapExprs(ast, (part) => {
    const name = part.class === 'FUNCTION' ? part.function_name : '';
    if (part.class !== 'FUNCTION' || !(AGGREGATES.has(name) || folds.has(name))) return undefined;
    count++;
    const both =
      part.filter &&
      ({ class: 'CONJUNCTION', type: 'CONJUNCTION_AND', alias: '', children: [own, part.filter] } satisfies ExprAst);
    return { ...part, filter: both ?? own };
  });
  if (count === 0) throw new QueryError('BAD_QUERY', 'each expression after USING in a PIVOT must have an aggregate');
  return filtered;
}

/** As in DuckDB, keys are compared as text. */
async function entriesOf(key: PivotKeyAst, source: Relation, context: BindContext): Promise<Entry[]> {
  const asText = (expr: Expr) => cast(expr, 'VARCHAR');
  const clause = { context, fields: source.fields };
  const isSame = (expr: Expr | undefined, value: Expr) =>
    operation('IS NOT DISTINCT FROM', asText(present(expr)), value);
  if (key.pivot_enum === '') {
    const exprs = await bindExprs(key.pivot_expressions, clause);
    return mapInOrder(key.entries, async ({ values, alias }) => {
      if (values.length !== exprs.length) throw new QueryError('BAD_QUERY', 'a PIVOT needs one value for each key');
      const texts = await mapInOrder(values, (value) => context.typer.evaluate(literal(valueSql(value)), 'VARCHAR'));
      return {
        name: alias || texts.map((value) => value ?? 'NULL').join('_'),
        tests: texts.map((value, i) => isSame(exprs[i], value === null ? literal('NULL') : text(value))),
      };
    });
  }
  const [written, more] = key.pivot_expressions;
  if (!key.pivot_enum.startsWith(FOUND) || !written || more)
    throw context.refuse('this form of PIVOT', written, 'list the values with IN');
  const expr = await bindExpr(written, clause);
  const values = key.subquery
    ? await listedValues(await bindQuery(key.subquery, context), context)
    : await distinctValues(source.plan, asText(expr), context);
  return values.map((value) => ({ name: value, tests: [isSame(expr, text(value))] }));
}

async function distinctValues(rows: Plan, key: Expr, context: BindContext): Promise<string[]> {
  const { plan, columns } = await compute(rows, [key], context);
  const column = present(columns[0]);
  const input: Plan = { kind: 'aggregate', input: plan, groups: columns, calls: [] };
  const sorted: Plan = { kind: 'sort', input, order: [ascending(column, column.type)] };
  return listedValues({ plan: sorted, fields: [{ name: 'value', column }] }, context);
}

async function listedValues(listed: Relation, context: BindContext): Promise<string[]> {
  if (freeColumns(listed.plan).length > 0)
    throw context.refuse('a PIVOT that finds its values in a correlated subquery', undefined, 'list them with IN');
  const { column } = present(visibleFields(listed.fields)[0]);
  const input = filter(listed.plan, [operation('IS NOT NULL', column)]);
  const values = await context.runFirst({ kind: 'limit', input, count: MAX_COLUMNS + 1, offset: 0 }, column);
  if (values.length > MAX_COLUMNS) throw tooWide();
  return [...new Set(values)];
}
