// DESCRIBE and SUMMARIZE, with the columns that DuckDB gives them.
import { present } from '../common/errors.js';
import { mapInOrder } from '../common/lists.js';
import { MB } from '../common/numbers.js';
import { quoteName, quoteText } from '../common/quote.js';
import { estimate } from '../plan/estimate.js';
import { hasEffects } from '../plan/properties.js';
import { isNumeric, NULL_TYPE } from '../plan/types.js';
import type { SelectAst, ShowAst } from './ast.js';
import { bindQuery, bindSelectOver } from './bind-select.js';
import { namesKnown } from './columns.js';
import type { BindContext } from './context.js';
import { DUCKDB } from './dialect.js';
import { type Field, type Relation, visibleFields } from './scope.js';
import { unionOf } from './set-operations.js';

/** Quantiles need all of a column in one task. Past this size, each column is read for a task of its own. */
const MAX_BYTES_TOGETHER = 256 * MB;

export async function bindShow(ast: ShowAst, context: BindContext): Promise<Relation> {
  const { query } = ast;
  if (!query) throw context.refuse('SHOW', ast, 'name a table after DESCRIBE');
  const first = await bindQuery(query, context);
  const fields = namesKnown(visibleFields(first.fields));
  if (ast.show_type !== 'SUMMARY')
    return rowsOf({ plan: { kind: 'oneRow' }, fields: [] }, fields.map(description), context);
  if (estimate(first.plan).bytes <= MAX_BYTES_TOGETHER || hasEffects(first.plan)) return summarize(first, context);
  const parts = await mapInOrder(fields, async (_, i) => summarize(await bindQuery(query, context), context, i));
  return unionOf(parts, false, context);
}

/** SQL for the cells of one row, by the names of their columns. */
type Row = Readonly<Record<string, string>>;

const NO_TEXT = 'NULL::VARCHAR';

function nameAndType({ name, column }: Field): Row {
  return { column_name: quoteText(name), column_type: quoteText(column.type === NULL_TYPE ? 'INTEGER' : column.type) };
}

function description(field: Field): Row {
  return { ...nameAndType(field), null: "'YES'", key: NO_TEXT, default: NO_TEXT, extra: NO_TEXT };
}

function summarize({ plan, fields }: Relation, context: BindContext, only?: number): Promise<Relation> {
  const all = visibleFields(fields);
  const rows = all.flatMap((field, i): Row[] => {
    if (only !== undefined && i !== only) return [];
    const [x, { type }] = [`x${i}`, field.column];
    const hasMean = isNumeric(type) || /^(DATE|TIME)/.test(type);
    const textIf = (applies: boolean, sql: string) => (applies ? `${sql}::VARCHAR` : NO_TEXT);
    const quantiles = [25, 50, 75].map((q) => [`q${q}`, textIf(hasMean, `approx_quantile(${x}, ${q / 100})`)]);
    const row = {
      ...nameAndType(field),
      min: `min(${x})::VARCHAR`,
      max: `max(${x})::VARCHAR`,
      approx_unique: `approx_count_distinct(${x})`,
      avg: textIf(hasMean, `avg(${x})`),
      std: textIf(isNumeric(type), `stddev(${x})`),
      ...Object.fromEntries(quantiles),
      count: 'count(*)',
      null_percentage: `CASE WHEN count(*) > 0 THEN (1 - count(${x}) / count(*)) * 100 END::DECIMAL(9,2)`,
    };
    return [row];
  });
  return rowsOf({ plan, fields: all.map(({ column }, i) => ({ name: `x${i}`, column })) }, rows, context);
}

async function rowsOf(input: Relation, rows: readonly Row[], context: BindContext): Promise<Relation> {
  const list = Object.keys(present(rows[0])).map(
    (name) => `unnest([${rows.map((row) => row[name]).join(', ')}]) AS ${quoteName(name)}`,
  );
  const { ast } = await DUCKDB.parse(context.database, `SELECT ${list.join(', ')}`, new Map());
  return bindSelectOver(input, ast as SelectAst, { ...context, dialect: DUCKDB, folds: new Map() });
}
