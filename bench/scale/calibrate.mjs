import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { DuckDBInstance } from '@duckdb/node-api';
import { sumOf } from '../../dist/src/common/numbers.js';
import { quoteText } from '../../dist/src/common/quote.js';
import { Job, listJobs } from '../../dist/src/job/job.js';
import { Stores } from '../../dist/src/store/stores.js';

const BIN = fileURLToPath(new URL('../../dist/bin/dovetail.cjs', import.meta.url));
const TABLES = {
  l: `SELECT i, (hash(i) % 2000000)::BIGINT AS k, hash(i + 1) % 10000 / 100 AS v, 'item ' || hash(i + 2) % 1000 AS s
      FROM range(8000000) t(i)`,
  r: `SELECT i AS k, 'customer ' || i AS name, (hash(i) % 25)::INT AS nation FROM range(2000000) t(i)`,
};

/** Runs a real two-level join on one worker. Gives its job record, and each stage's time and bytes for a row. */
export async function calibrate(folder) {
  const instance = await DuckDBInstance.create();
  const connection = await instance.connect();
  const tables = [];
  for (const [name, sql] of Object.entries(TABLES)) {
    const file = path.join(folder, `${name}.parquet`);
    await connection.run(`COPY (${sql}) TO ${quoteText(file)}`);
    tables.push('--table', `${name}=${file}`);
  }
  instance.closeSync();
  const root = path.join(folder, 'store');
  const flags = '--join hash --bloom off --partitions 4 --two-level on --workers 1 --worker-memory 3008MB'.split(' ');
  const places = ['--store', root, '--out', path.join(folder, 'out')];
  execFileSync(process.execPath, [BIN, 'sql', 'FROM l JOIN r USING (k)', ...tables, ...flags, ...places], {
    stdio: 'pipe',
  });
  const store = new Stores();
  const job = await Job.open(store, root, (await listJobs(store, root))[0]);
  const rates = {};
  for (const { stage, seal } of (await job.state()).stages) {
    const total = (figure) => sumOf(seal.tasks, (task) => task[figure]);
    const perRow = (figure) => total(figure) / total('rowsIn');
    rates[workOf(stage)] = {
      ms: perRow('ms'),
      inputBytes: perRow('inputBytes'),
      bytesOut: perRow('bytesOut'),
      rowsOut: perRow('rowsOut'),
    };
  }
  return { record: job.record, rates };
}

/** Names a stage by what it does, which is the same at any size. */
export function workOf({ fragment, output }) {
  if (output.kind === 'files') return 'join';
  return `${fragment.kind === 'exchange' ? 'combine' : 'map'} ${(output.of ?? output).side}`;
}
