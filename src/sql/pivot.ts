// PIVOT, as a GROUP BY with a filtered aggregate for each of its columns.
import { present, QueryError } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { sameName } from '../common/quote.js';
import { freeColumns } from '../plan/correlation.js';
import { allOf, cast, type Expr, literal, operation, sequence, text } from '../plan/expr.js';
import { ascending, type Plan } from '../plan/nodes.js';
import type { DeferredAst, ExprAst, FunctionAst, PivotAst, PivotKeyAst } from './ast.js';
import { bindExpr, bindExprs } from './bind-expr.js';
import { bindQuery, bindSelectOver } from './bind-select.js';
import { constant, exprsIn, functionCall, reference, selectOf } from './build.js';
import { namesKnown } from './columns.js';
import { compute } from './computed.js';
import type { BindContext } from './context.js';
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
    aggregates.map((each, i) => ({ ...onlyWhere(each, allOf(tests)), alias: name + suffixes[i] })),
  );
  return grouped(source, groupsOf(source, ast), cells, context);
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

/** Shows the aggregates in an expression only the rows that pass a test. */
function onlyWhere(ast: ExprAst, test: Expr): ExprAst {
  const own = reference([], test);
  const bind: DeferredAst['bind'] = async (clause) => {
    let count = 0;
    const aggregate = (call: FunctionAst) => {
      count++;
      const children = [own, call.filter ?? []].flat();
      const filter: ExprAst = call.filter
        ? { class: 'CONJUNCTION', type: 'CONJUNCTION_AND', alias: '', children }
        : own;
      return present(clause.aggregate)({ ...call, filter });
    };
    const expr = await bindExpr({ ...ast, alias: '' }, { ...clause, aggregate });
    if (count === 0) throw new QueryError('BAD_QUERY', 'each value of a pivot must be an aggregate, such as a sum');
    return expr;
  };
  return { class: 'DEFERRED', type: 'DEFERRED', alias: '', children: [ast], bind };
}

/** What a DataFrame's pivot is made of. Without `values`, they are found, and sorted as the key's type sorts. */
export type FramePivot = Readonly<{
  groups: readonly ExprAst[];
  key: ExprAst;
  values?: readonly Readonly<{ name: string; ast: ExprAst }>[];
  aggregates: readonly ExprAst[];
}>;

/** As in Spark, null is a value like any other, and a cell with no rows is null even for a count. */
export async function pivotFrame(
  source: Relation,
  { groups, key, values, aggregates }: FramePivot,
  context: BindContext,
): Promise<Relation> {
  const clause = { context, fields: source.fields };
  const expr = await bindExpr(key, clause);
  const entries = values
    ? await mapInOrder(values, async ({ name, ast }) => ({
        name,
        test: await context.dialect.compare('IS NOT DISTINCT FROM', expr, await bindExpr(ast, clause), context),
      }))
    : (await distinctValues(source.plan, expr, context)).map((value) => ({
        name: value ?? 'null',
        test: isSame(expr, value),
      }));
  if (entries.length * aggregates.length > MAX_COLUMNS) throw tooWide();
  const cells = entries.flatMap(({ name, test }) =>
    aggregates.map((each): ExprAst => {
      const bind: DeferredAst['bind'] = async (own) => {
        const rows = await present(own.aggregate)({ ...functionCall('count_star'), filter: reference([], test) });
        return sequence('CASE WHEN ', rows, ' > 0 THEN ', await bindExpr(onlyWhere(each, test), own), ' END');
      };
      const alias = aggregates.length > 1 ? `${name}_${each.alias}` : name;
      return { class: 'DEFERRED', type: 'DEFERRED', alias, children: [each], bind };
    }),
  );
  return grouped(source, groups, cells, context);
}

function grouped(
  source: Relation,
  groups: readonly ExprAst[],
  cells: readonly ExprAst[],
  context: BindContext,
): Promise<Relation> {
  const select_list = [...groups, ...cells];
  if (select_list.length === 0) throw new QueryError('BAD_QUERY', 'the pivot found no values, and has no other column');
  const grouping = { group_expressions: groups.map((_, i) => constant(i + 1)), group_sets: [groups.map((_, i) => i)] };
  return bindSelectOver(source, selectOf({ select_list, ...grouping }), context);
}

const asText = (expr: Expr) => cast(expr, 'VARCHAR');
const isSame = (key: Expr, value: string | null) =>
  operation('IS NOT DISTINCT FROM', asText(key), value === null ? literal('NULL') : text(value));

/** As in DuckDB, keys are compared as text. */
async function entriesOf(key: PivotKeyAst, source: Relation, context: BindContext): Promise<Entry[]> {
  const clause = { context, fields: source.fields };
  if (key.pivot_enum === '') {
    const exprs = await bindExprs(key.pivot_expressions, clause);
    return mapInOrder(key.entries, async ({ values, alias }) => {
      if (values.length !== exprs.length) throw new QueryError('BAD_QUERY', 'a PIVOT needs one value for each key');
      const texts = await mapInOrder(values, (value) => context.typer.evaluate(literal(valueSql(value)), 'VARCHAR'));
      return {
        name: alias || texts.map((value) => value ?? 'NULL').join('_'),
        tests: texts.map((value, i) => isSame(present(exprs[i]), value)),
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
  return values.flatMap((value) => (value === null ? [] : [{ name: value, tests: [isSame(expr, value)] }]));
}

async function distinctValues(rows: Plan, key: Expr, context: BindContext): Promise<(string | null)[]> {
  const { plan, columns } = await compute(rows, [key], context);
  const column = present(columns[0]);
  const input: Plan = { kind: 'aggregate', input: plan, groups: columns, calls: [] };
  const sorted: Plan = { kind: 'sort', input, order: [{ ...ascending(column, column.type), nullsFirst: true }] };
  return listedValues({ plan: sorted, fields: [{ name: 'value', column }] }, context);
}

async function listedValues(listed: Relation, context: BindContext): Promise<(string | null)[]> {
  if (freeColumns(listed.plan).length > 0)
    throw context.refuse('a PIVOT that finds its values in a correlated subquery', undefined, 'list them with IN');
  const { column } = present(visibleFields(listed.fields)[0]);
  const values = await context.runFirst(
    { kind: 'limit', input: listed.plan, count: MAX_COLUMNS + 1, offset: 0 },
    column,
  );
  if (values.length > MAX_COLUMNS) throw tooWide();
  return [...new Set(values)];
}
