// How each engine is started. A run writes each query's rows to its `out`, and returns one sample for each query.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { DUCKDB_PEER, literal } from './data.mjs';
import { measure } from './measure.mjs';
import { pythonTools, ROOT } from './services.mjs';
import { median, sum } from './statistics.mjs';

export const VERSIONS = { spark: '4.3.0', daft: '0.7.26' };
const PACKAGES = { spark: [`pyspark==${VERSIONS.spark}`, 'pyarrow==26.0.1'], daft: [`daft==${VERSIONS.daft}`] };
const CORES = os.availableParallelism();
/** What Dovetail's workers get between them by default. */
const SPARK_MEMORY_MB = Math.floor(Math.min(CORES * 4096, (os.totalmem() * 0.6) / 2 ** 20));
const NO_TELEMETRY = { DO_NOT_TRACK: 'true', SCARF_NO_ANALYTICS: 'true', DAFT_ANALYTICS_ENABLED: '0' };

const pythonOf = (peer) => path.join(pythonTools(...PACKAGES[peer]), 'python');
const script = (name) => path.join(ROOT, 'bench', 'peers', name);
const readJson = (file) => JSON.parse(fs.readFileSync(file, 'utf8'));
const filesOf = (table) => (fs.statSync(table).isDirectory() ? path.join(table, '*.parquet') : table);
const usedBy = (sql, tables) => Object.entries(tables).filter(([name]) => new RegExp(`\\b${name}\\b`, 'i').test(sql));

/** The statements that give DuckDB a query's tables. */
export const viewsFor = (sql, tables) =>
  usedBy(sql, tables)
    .map(([name, table]) => `CREATE VIEW ${name} AS FROM ${literal(filesOf(table))};`)
    .join('');

export function install(peers) {
  for (const peer of peers) if (peer in PACKAGES) pythonOf(peer);
}

const COMMAND = path.join(ROOT, 'dist', 'bin', 'dovetail.cjs');

/** Runs the command without timing it. */
function aside(cwd, sql, tables, ...flags) {
  const args = [COMMAND, 'sql', sql, ...tableFlags(sql, tables), ...flags, '--quiet'];
  execFileSync(process.execPath, args, { cwd });
}

const tableFlags = (sql, tables) => usedBy(sql, tables).flatMap(([name, uri]) => ['--table', `${name}=${uri}`]);

async function dovetail(query, { ownTables, workload, remote, cwd, timeout }) {
  const { out } = query;
  const { flags = [], statement, before, isTable, isOnlyPlanned } = workload;
  const [sql, stats] = [statement ?? query.sql, path.join(cwd, 'stats.json')];
  const target = remote?.newFolder() ?? (isTable ? path.join(cwd, 'table') : out);
  const tables = remote?.tables ?? (before ? { ...ownTables, target } : ownTables);
  if (before) aside(cwd, before.sql, ownTables, '--out', target, ...before.flags);
  const args = [
    ...[COMMAND, isOnlyPlanned ? 'plan' : 'sql', sql, ...flags, ...tableFlags(sql, tables)],
    ...['--store', remote?.newFolder() ?? path.join(cwd, 'store')],
    ...(sql.startsWith('MERGE') ? [] : ['--out', target]),
  ];
  if (isOnlyPlanned) return measure(process.execPath, args, { cwd, timeout });
  const sample = await measure(process.execPath, [...args, '--stats', stats], { cwd, env: remote?.env, timeout });
  await remote?.download(target, out);
  if (isTable) aside(cwd, 'FROM target', { target }, '--out', out);
  const { stages, totals } = readJson(stats);
  const { shuffleBytes, gets, puts, usd } = totals;
  const secondsOf = (ms) => sum(stages.flatMap(({ tasks }) => tasks.map((task) => ms(task) ?? 0))) / 1000;
  const steps = ['fetch', 'compute', 'upload'].map((step) => [step, secondsOf((task) => task.steps?.[`${step}Ms`])]);
  return {
    ...sample,
    stages: stages.length,
    // A stage that names no round is a round of its own.
    rounds: new Set(stages.map((stage) => stage.round ?? stage)).size,
    shuffleBytes,
    gets,
    puts,
    usd,
    tasks: secondsOf((task) => task.ms),
    ...Object.fromEntries(steps),
  };
}

function duckdb({ sql, out }, { tables, cwd, timeout }) {
  fs.mkdirSync(out, { recursive: true });
  const copy = `COPY (${sql}) TO ${literal(path.join(out, 'rows.parquet'))}`;
  return measure(process.execPath, [DUCKDB_PEER, viewsFor(sql, tables) + copy], { cwd, timeout });
}

function daft({ sql, out }, { tables, cwd, timeout }) {
  const used = Object.fromEntries(usedBy(sql, tables).map(([name, table]) => [name, filesOf(table)]));
  const env = { ...NO_TELEMETRY, DAFT_RUNNER: 'native', DAFT_PROGRESS_BAR: '0' };
  const job = JSON.stringify({ sql, out, tables: used });
  return measure(pythonOf('daft'), [script('run_daft.py'), job], { cwd, env, timeout });
}

async function spark(queries, { tables, workload, warmRuns, cwd, timeout }) {
  const hint = workload.sparkHint ? `SELECT /*+ ${workload.sparkHint} */` : 'SELECT';
  const job = {
    tables,
    warmRuns,
    queries: queries.map(({ sql, out }) => ({ sql: sql.replace('SELECT', hint), out })),
    cores: CORES,
    memoryMb: SPARK_MEMORY_MB,
    partitions: CORES * (workload.sparkPartitionsPerCore ?? 8),
    scratch: path.join(cwd, 'spark'),
    report: path.join(cwd, 'spark.json'),
  };
  const python = pythonOf('spark');
  const { seconds, cpuSeconds, ...memory } = await measure(python, [script('run_spark.py'), JSON.stringify(job)], {
    cwd,
    env: { SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: python },
    timeout: timeout * queries.length * (1 + warmRuns),
  });
  const { passes, repeatSeconds, repeatCpuSeconds } = readJson(job.report);
  return queries.map((_, i) => ({
    ...memory,
    // Queries that share a session have no process of their own to time.
    seconds: queries.length === 1 ? seconds - repeatSeconds : undefined,
    cpuSeconds: queries.length === 1 ? cpuSeconds - repeatCpuSeconds : undefined,
    warmSeconds: median(passes.map((pass) => pass[i].seconds)),
    warmCpuSeconds: median(passes.map((pass) => pass[i].cpuSeconds)),
    shuffleBytes: passes[0][i].shuffleBytes,
  }));
}

const failure = (error) => ({ error: error.message });

const processPerQuery = (engine) => async (queries, setting) => {
  const samples = [];
  for (const query of queries) samples.push(await engine(query, setting).catch(failure));
  return samples;
};

/** DuckDB is first because the others are checked against its answers. */
export const ENGINES = {
  duckdb: { title: 'DuckDB', run: processPerQuery(duckdb) },
  dovetail: { title: 'Dovetail', run: processPerQuery(dovetail) },
  spark: {
    title: 'Spark',
    run: (queries, setting) => spark(queries, setting).catch((error) => queries.map(() => failure(error))),
  },
  daft: { title: 'Daft', run: processPerQuery(daft) },
};
