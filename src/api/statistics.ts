// `describe`, `summary` and `approxQuantile`. Their SQL has none of the user's, so it is DuckDB's in every session.
import { QueryError } from '../common/errors.js';
import { quoteName, quoteText } from '../common/quote.js';
import { isNumeric } from '../plan/types.js';
import type { Binder } from '../sql/binder.js';
import { namesKnown } from '../sql/columns.js';
import { DUCKDB } from '../sql/dialect.js';
import { type Field, type Relation, visibleFields } from '../sql/scope.js';
import { badOption } from './checks.js';
import { chosen } from './steps.js';

const AGGREGATES: Readonly<Record<string, string>> = {
  count: 'count',
  mean: 'avg',
  stddev: 'stddev_samp',
  min: 'min',
  max: 'max',
};

/** The chance that a quantile of a sample is further off than was allowed. */
const RISK = 1e-9;
const SUMMARY_ERROR = 0.005;

/** Enough random rows for each quantile to be right to within `error` in rank, by the Dvoretzky–Kiefer–Wolfowitz bound. */
function sampling(error: number): string {
  const rows = Math.ceil(Math.log(2 / RISK) / (2 * error ** 2));
  return Number.isSafeInteger(rows) ? `ORDER BY random() LIMIT ${rows}` : '';
}

const percentOf = (statistic: string) => Number(/^(\d+(?:\.\d+)?)%$/.exec(statistic)?.[1]);

export function checkStatistics(names: readonly string[]): readonly string[] {
  const unknown = names.findIndex((name) => !Object.hasOwn(AGGREGATES, name) && !(percentOf(name) <= 100));
  if (unknown < 0) return names;
  throw badOption(
    'a statistic',
    names[unknown],
    `one of ${Object.keys(AGGREGATES).join(', ')}, or a percentile such as 75%`,
  );
}

/** Only the chosen columns, as `x0`, `x1` and so on. */
function numbered({ plan }: Relation, fields: readonly Field[]): Relation {
  return { plan, fields: fields.map(({ column }, i) => ({ name: `x${i}`, column })) };
}

/** A row for each statistic. Without `names`, there is a column for each that holds numbers or text. */
export async function summarize(
  binder: Binder,
  read: () => Promise<Relation>,
  statistics: readonly string[],
  names?: readonly string[],
): Promise<Relation> {
  const pick = ({ fields }: Relation) =>
    names
      ? chosen(fields, names)
      : namesKnown(visibleFields(fields)).filter(({ column: { type } }) => isNumeric(type) || type === 'VARCHAR');
  const select = (input: Relation, text: string) => binder.select(input, text, DUCKDB);
  const input = await read();
  const fields = pick(input);
  const cells = fields.flatMap(({ column: { type } }, i) =>
    statistics.map((statistic, row) => {
      const aggregate = AGGREGATES[statistic];
      const call = aggregate ? `${aggregate}(x${i})` : `quantile_disc(x${i}, ${percentOf(statistic) / 100})`;
      const applies = isNumeric(type) || /^(count|min|max)$/.test(statistic);
      return { isSampled: applies && !aggregate, sql: `CAST(${applies ? call : 'NULL'} AS VARCHAR) AS s${i}_${row}` };
    }),
  );
  const list = (isSampled: boolean) =>
    `SELECT ${['count(*)', ...cells.filter((cell) => cell.isSampled === isSampled).map(({ sql }) => sql)].join(', ')}`;
  let row = await select(numbered(input, fields), list(false));
  if (cells.some(({ isSampled }) => isSampled)) {
    const again = await read();
    const sample = await select(numbered(again, pick(again)), `SELECT * ${sampling(SUMMARY_ERROR)}`);
    row = await binder.join(row, await select({ ...sample, order: undefined }, list(true)), 'inner');
  }
  const spread = (items: readonly string[], name: string) => `unnest([${items.join(', ')}]) AS ${quoteName(name)}`;
  const columns = fields.map(({ name }, i) =>
    spread(
      statistics.map((_, place) => `s${i}_${place}`),
      name,
    ),
  );
  return select(row, `SELECT ${[spread(statistics.map(quoteText), 'summary'), ...columns].join(', ')}`);
}

/** One row with one column, `quantiles`, which is null if the column has no numbers. */
export async function quantiles(
  binder: Binder,
  input: Relation,
  name: string,
  fractions: readonly number[],
  error: number,
): Promise<Relation> {
  const fields = chosen(input.fields, [name]);
  if (!fields.every(({ column }) => isNumeric(column.type)))
    throw new QueryError(
      'BAD_QUERY',
      `approxQuantile needs numbers, and "${name}" is ${fields[0]?.column.type}; cast it first`,
    );
  const numbers = `SELECT CAST(x0 AS DOUBLE) AS x WHERE NOT isnan(x) ${sampling(error)}`;
  const sample = await binder.select(numbered(input, fields), numbers, DUCKDB);
  return binder.select(
    { ...sample, order: undefined },
    `SELECT quantile_disc(x, [${fractions.join(', ')}]::DOUBLE[]) AS quantiles`,
    DUCKDB,
  );
}
