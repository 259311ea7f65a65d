// Runs the built command over wide rows and reads each process's peak resident size from /proc, so Linux only.
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const BIN = fileURLToPath(new URL('../../dist/bin/dovetail.cjs', import.meta.url));
const FILES = 8;
/** Two integers, a string's header and 480 characters. */
const ROW_BYTES = 512;

const JOIN = 'SELECT a.id, a.text, b.text AS other FROM t a JOIN t b ON a.k = b.id';

/** Each must hold every row's text at once, or spill it. */
export const OPERATIONS = {
  'hash join': { sql: JOIN, flags: ['--join', 'hash'] },
  'merge join': { sql: JOIN, flags: ['--join', 'merge'] },
  aggregation: { sql: 'SELECT text, count(*) AS n, sum(k)::BIGINT AS total FROM t GROUP BY text', flags: [] },
  sort: { sql: 'SELECT * FROM t ORDER BY k, id', flags: [] },
  window: { sql: 'SELECT *, row_number() OVER (PARTITION BY k % 1000 ORDER BY id) AS n FROM t', flags: [] },
};

/** Writes the table `t`, whose rows take `megabytes` in memory, and gives the connection a view of it. */
export async function writeTable(connection, folder, megabytes) {
  const each = Math.ceil((megabytes * 2 ** 20) / ROW_BYTES / FILES);
  fs.mkdirSync(path.join(folder, 't'));
  for (let file = 0; file < FILES; file++) {
    await connection.run(`
      COPY (
        SELECT i AS id, (hash(i) % ${each * FILES})::BIGINT AS k, (1e11::BIGINT + i) || repeat('dovetail ', 52) AS text
        FROM range(${file * each}, ${(file + 1) * each}) r(i))
      TO '${folder}/t/${file}.parquet' (ROW_GROUP_SIZE 16384)`);
  }
  await connection.run(`CREATE VIEW t AS FROM '${folder}/t/*.parquet'`);
}

/** The number of a query's rows and a checksum of them. */
export async function digest(connection, sql) {
  return String((await connection.runAndReadAll(`SELECT count(*), sum(hash(r)) FROM (${sql}) r`)).getRows());
}

export function readProc(file) {
  try {
    return fs.readFileSync(`/proc/${file}`, 'utf8');
  } catch {
    return '';
  }
}

export const peakOf = (pid) => Math.ceil(Number(/VmHWM:\s+(\d+)/.exec(readProc(`${pid}/status`))?.[1] ?? 0) / 1024);

/** Runs an operation over `t`. The peaks are in megabytes, and `output` is SQL for the rows that it wrote. */
export async function measure(folder, { sql, flags }, moreFlags) {
  const out = path.join(folder, 'out');
  fs.rmSync(out, { recursive: true, force: true });
  const places = ['--table', `t=${folder}/t`, '--store', `${folder}/store`, '--out', out];
  const child = spawn(process.execPath, [BIN, 'sql', sql, ...places, ...flags, ...moreFlags], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  let log = '';
  child.stderr.on('data', (text) => {
    log += text;
  });
  let [worker, driver] = [0, 0];
  while (child.exitCode === null && child.signalCode === null) {
    const workers = readProc(`${child.pid}/task/${child.pid}/children`).match(/\d+/g) ?? [];
    worker = Math.max(worker, ...workers.map(peakOf));
    driver = Math.max(driver, peakOf(child.pid));
    await sleep(25);
  }
  return { code: child.exitCode, log, worker, driver, output: `FROM '${out}/*.parquet'` };
}
