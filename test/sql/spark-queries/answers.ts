import fs from 'node:fs';
import path from 'node:path';
import { distinctNames } from '../../../src/common/quote.js';
import { readResult } from '../../../src/job/result.js';
import { runJob } from '../../../src/job/scheduler.js';
import { parseSparkType } from '../../../src/sql/spark/syntax/types.js';

const read = (name) => fs.readFileSync(path.resolve('test/sql/spark-queries', name), 'utf8');

export const corpusLines = (name) => read(name).split('\n').filter((line) => line !== '' && !line.startsWith('--'));

export async function makeTables(box) {
  for (const [name, sql] of Object.entries(JSON.parse(read('tables.json')))) await box.table(name, sql);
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

export async function answerOf(box, sql) {
  const job = await box.plan(sql, { dialect: 'spark' });
  await runJob(job, box.invoker);
  const { result } = job.planned.query;
  const values = result.map(({ column }) => `to_json(c${column.id})`).join(', ');
  const rows = [];
  for await (const part of readResult(job, box.reader))
    rows.push(...(await box.reader.connection.runAndReadAll(`SELECT ${values} FROM (${part})`)).getRows());
  return comparable(sql, {
    names: result.map(({ name }) => name),
    types: result.map(({ column }) => column.type),
    rows: rows.map((row) => row.map((value) => JSON.parse(value))),
  });
}
