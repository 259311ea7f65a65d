import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { DuckDBInstance } from '@duckdb/node-api';
import { afterAll, beforeAll, expect } from 'vitest';
import { Database } from '../../src/duckdb/database.js';
import { createJob } from '../../src/job/create.js';
import { sqlRequest } from '../../src/job/prepare.js';
import { readResult } from '../../src/job/result.js';
import { runJob } from '../../src/job/scheduler.js';
import { jobStats } from '../../src/report/stats.js';
import { withDefaults } from '../../src/stages/settings.js';
import { Stores } from '../../src/store/stores.js';
import { Worker } from '../../src/worker/run-task.js';
import { Workspace } from '../../src/worker/workspace.js';

export const BIN = fileURLToPath(new URL('../../dist/bin/dovetail.cjs', import.meta.url));

export const SETTINGS = withDefaults({ broadcastLimit: 64e6 }, { workers: 2, workerMemory: 1e9 });

/** A folder of tables, with one DuckDB process over them as the oracle and the engine to compare with it. */
export class Sandbox {
  tables = new Map();
  /** As `--catalog` takes it. */
  catalog = undefined;

  async open() {
    this.dir = fs.mkdtempSync(path.join(fs.realpathSync(os.tmpdir()), 'dovetail-test-'));
    this.root = this.path('store');
    this.instance = await DuckDBInstance.create(':memory:', { autoinstall_known_extensions: 'false', threads: '1' });
    this.oracle = await this.instance.connect();
    await this.oracle.run("SET TimeZone = 'UTC'");
    this.reader = await Database.open(this.path('reader'), { threads: 1 });
    this.workspace = await Workspace.open({ folder: this.path('worker'), memoryBytes: 1e9, threads: 1 });
    const worker = new Worker(new Stores(), this.workspace);
    // In this process, for speed; the CLI tests use real worker processes.
    this.invoker = { concurrency: 1, invoke: (_, event) => worker.run(JSON.parse(JSON.stringify(event))) };
  }

  close() {
    this.workspace.close();
    this.reader.close();
    this.oracle.closeSync();
    this.instance.closeSync();
    fs.rmSync(this.dir, { recursive: true, force: true });
  }

  path(...names) {
    return path.join(this.dir, ...names);
  }

  write(name, content) {
    fs.mkdirSync(path.dirname(this.path(name)), { recursive: true });
    fs.writeFileSync(this.path(name), content);
    return this.path(name);
  }

  /** Makes a table with a Parquet file for each query. */
  async table(name, queries, copyOptions = '') {
    const folder = fs.mkdtempSync(this.path(`${name}-`));
    for (const [i, query] of [queries].flat().entries()) {
      await this.oracle.run(`COPY (${query}) TO '${folder}/${i}.parquet' (FORMAT parquet ${copyOptions})`);
    }
    await this.oracle.run(`CREATE OR REPLACE TABLE ${name} AS FROM read_parquet('${folder}/*', union_by_name = true)`);
    this.tables.set(name, { uri: folder, options: {} });
    return folder;
  }

  /** Makes a table of files that are already written. */
  files(name, location, options = {}) {
    this.tables.set(name, { uri: path.resolve(this.dir, location), options });
  }

  plan(sql, settings = {}, destination = undefined) {
    const { tables, catalog } = this;
    const request = {
      ...sqlRequest(sql, tables, settings.dialect),
      catalog,
      settings: { ...SETTINGS, ...settings },
      destination,
    };
    const preliminary = { root: this.root, newStore: () => new Stores(), run: (job) => runJob(job, this.invoker) };
    return createJob(new Stores(), this.root, { ...request, preliminary });
  }

  /** Runs a query on the engine. Values come back as DuckDB prints them. */
  async run(sql, settings = {}) {
    const job = await this.plan(sql, settings);
    await runJob(job, this.invoker);
    const result = await this.resultOf(job);
    await job.removeScratch();
    return result;
  }

  async resultOf(job) {
    const { result } = job.planned.query;
    const values = result.map(({ column }) => `c${column.id}::VARCHAR`).join(', ');
    const rows = [];
    for await (const part of readResult(job, this.reader)) {
      rows.push(...(await this.reader.connection.runAndReadAll(`SELECT ${values} FROM (${part})`)).getRows());
    }
    const types = result.map(({ column }) => column.type.replaceAll('"NULL"', 'INTEGER'));
    return { rows, names: result.map(({ name }) => name), types, stats: await jobStats(job) };
  }

  async expected(sql) {
    const described = (await this.oracle.runAndReadAll(`DESCRIBE FROM (${sql}\n)`)).getRows();
    const rows = (await this.oracle.runAndReadAll(`SELECT COLUMNS(*)::VARCHAR FROM (${sql}\n)`)).getRows();
    return { rows, names: described.map(([name]) => name), types: described.map(([, type]) => type) };
  }

  /** Runs a query on both and expects the same names, types and rows. */
  async compare(sql, settings = {}, { ordered = false, oracleSql = sql } = {}) {
    const [got, wanted] = [await this.run(sql, settings), await this.expected(oracleSql)];
    const context = `${sql}\nwith ${JSON.stringify(settings)}`;
    expect([got.names, got.types], context).toEqual([wanted.names, wanted.types]);
    expectRows(got.rows, wanted, { ordered, context });
    return got;
  }

  /** Runs the built command in the sandbox's folder. */
  cli(args, env = {}) {
    return new Promise((resolve) => {
      const options = { cwd: this.dir, env: { ...process.env, ...env }, maxBuffer: 1e9 };
      execFile(process.execPath, [BIN, ...args], options, (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, stdout, stderr }),
      );
    });
  }

  tableFlags() {
    return [...this.tables].flatMap(([name, { uri }]) => ['--table', `${name}=${uri}`]);
  }
}

/** Sums of floats depend on their order, so floats are compared to nine digits. */
export function expectRows(rows, wanted, { ordered = false, context = '' } = {}) {
  const isFloat = wanted.types.map((type) => type === 'DOUBLE' || type === 'FLOAT');
  const sortKey = (row) =>
    JSON.stringify([row.filter((_, c) => !isFloat[c]), row.map((v, c) => isFloat[c] && v && Number(v).toFixed(5))]);
  const sorted = (all) =>
    all
      .map((row) => [sortKey(row), row])
      .sort(([a], [b]) => (a < b ? -1 : Number(a > b)))
      .map(([, row]) => row);
  const [got, want] = ordered ? [rows, wanted.rows] : [sorted(rows), sorted(wanted.rows)];
  const isNear = (a, b) =>
    a !== null && b !== null && a !== '-0.0' && b !== '-0.0' && Math.abs(a - b) <= 1e-9 * Math.max(1e-3, Math.abs(b));
  const snapped = got.map((row, r) => row.map((v, c) => (isFloat[c] && isNear(v, want[r]?.[c]) ? want[r][c] : v)));
  expect(snapped.length, context).toBe(want.length);
  const first = snapped.findIndex((row, r) => JSON.stringify(row) !== JSON.stringify(want[r]));
  expect(snapped[first], context).toEqual(want[first]);
}

/** A sandbox that lasts for one test file. */
export function useSandbox() {
  const box = new Sandbox();
  beforeAll(() => box.open());
  afterAll(() => box.close());
  return box;
}

/** `parts` queries that together give `rows` rows of `columns`, written in terms of the row number `i`. */
export function generate(rows, parts, columns) {
  const edge = (part) => Math.floor((rows * part) / parts);
  return Array.from({ length: parts }, (_, p) => `SELECT ${columns} FROM range(${edge(p)}, ${edge(p + 1)}) t(i)`);
}

export const joinsOf = (stats) => stats.stages.flatMap((stage) => stage.joins);
