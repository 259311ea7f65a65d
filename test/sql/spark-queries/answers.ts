import fs from 'node:fs';
import path from 'node:path';
import { QueryError } from '../../../src/common/errors.js';
import { distinctNames } from '../../../src/common/quote.js';
import { storedTable } from '../../../src/formats/connectors.js';
import { openContext, scanView } from '../../../src/job/prepare.js';
import { readResult } from '../../../src/job/result.js';
import { runJob } from '../../../src/job/scheduler.js';
import { nodesOf } from '../../../src/plan/nodes.js';
import { optimize } from '../../../src/plan/optimize.js';
import { Binder } from '../../../src/sql/binder.js';
import { SPARK } from '../../../src/sql/spark/dialect.js';
import { parseSparkType } from '../../../src/sql/spark/syntax/types.js';
import { Stores } from '../../../src/store/stores.js';
import { fragmentSql } from '../../../src/worker/fragment-sql.js';

const read = (name) => fs.readFileSync(path.resolve('test/sql/spark-queries', name), 'utf8');

export const corpusLines = (name) =>
  read(name)
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('--'));

const opened = new Map();
const views = new Map();

export async function makeTables(box) {
  for (const [name, sql] of Object.entries(JSON.parse(read('tables.json')))) {
    await box.table(name, sql);
    await box.reader.run(`CREATE TABLE ${name} AS ${sql}`);
    views.set(name, scanView(storedTable(name, box.tables.get(name))));
  }
}

/** Order counts where the query ends in an ORDER BY of its own. Numbers are compared to seven digits. */
function comparable(sql, { names, types, rows }) {
  const isOrdered = /ORDER BY/.test(withoutBrackets(sql));
  const texts = rows.map((row) =>
    JSON.stringify(row, (_, value) => (typeof value === 'number' ? +value.toPrecision(7) : value)),
  );
  return { names, types: types.map((type) => type.replaceAll('"', '')), rows: isOrdered ? texts : texts.sort() };
}

const withoutBrackets = (sql) => (/\([^()]*\)/.test(sql) ? withoutBrackets(sql.replace(/\([^()]*\)/g, '')) : sql);

/** A file cannot have two columns of one name, so Dovetail numbers the repeats. */
export function asRecorded({ sql, names, types, rows }) {
  return comparable(sql, { names: distinctNames(names), types: types.map(parseSparkType), rows });
}

/** Binds and optimizes a query in the sandbox's own DuckDB, which takes a third of the time of planning a job. */
export async function planOf(box, sql) {
  const binder = new Binder(
    { ...openContext(new Stores(), box.reader, {}), depth: 'files' },
    opened,
    '2031-01-01',
    new Map(),
    SPARK,
  );
  const { plan, fields } = await binder.sql(sql, views);
  return optimize({ plan: binder.withDefinitions(plan), result: fields });
}

/** The plan as one query over the corpus's tables, unless it needs stages. */
function inOnePiece({ plan }) {
  const nodes = nodesOf(plan);
  const scans = nodes.filter(({ kind }) => kind === 'scan');
  if (
    nodes.some(({ kind }) => ['ref', 'repartition'].includes(kind)) ||
    scans.some(({ table, place }) => place || !views.has(table))
  )
    return undefined;
  const sqlOf = ({ columns, table }) =>
    `SELECT ${['1', ...columns.map(({ id, name }) => `"${name}" AS c${id}`)]} FROM ${table}`;
  return fragmentSql(plan, new Map(scans.map((scan) => [scan, sqlOf(scan)])));
}

function asInJob(error) {
  throw error.isMistake ? new QueryError('BAD_DATA', error.message) : error;
}

async function* partsOf(box, job) {
  await runJob(job, box.invoker);
  yield* readResult(job, box.reader);
}

/** With `settings` it runs as a job. */
export async function answerOf(box, sql, settings) {
  const planned = settings ? undefined : await planOf(box, sql);
  const piece = planned && inOnePiece(planned);
  const job = piece ? undefined : await box.plan(sql, { ...settings, dialect: 'spark' });
  const { result } = job?.planned.query ?? planned;
  const rows = [];
  for await (const part of job ? partsOf(box, job) : [piece])
    rows.push(
      ...(await box.reader
        .rows(`SELECT [${result.map(({ column }) => `to_json(c${column.id})::VARCHAR`)}] AS cells FROM (${part})`)
        .catch(asInJob)),
    );
  return comparable(sql, {
    names: result.map(({ name }) => name),
    types: result.map(({ column }) => column.type),
    rows: rows.map(({ cells }) => cells.map((value) => JSON.parse(value))),
  });
}
