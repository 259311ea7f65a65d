// Runs one workload on each engine in turn, round after round, so that a slow minute falls on them all.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { difference, readAnswer } from './answers.mjs';
import { ENGINES, viewsFor } from './engines.mjs';
import { withRemote } from './remote.mjs';
import { differsOnlyInTies } from './ties.mjs';

/** The first answer to a query, which is DuckDB's if it takes part, is the one that the rest must match. */
async function check(query, { workload, tables }, answers) {
  const found = await readAnswer(query.out, workload.isRounded);
  if (!answers.has(query.name)) answers.set(query.name, found);
  const wanted = answers.get(query.name);
  const wrong = difference(wanted, found);
  if (!wrong) return {};
  if (workload.hasTies && (await differsOnlyInTies(query.sql, viewsFor(query.sql, tables), wanted, found))) return {};
  return { error: `wrong answer: ${wrong}`, isWrong: true };
}

async function runOnce(engine, queries, setting, answers) {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), 'dovetail-bench-'));
  try {
    const placed = queries.map((query) => ({ ...query, out: path.join(cwd, query.name) }));
    const samples = await ENGINES[engine].run(placed, { ...setting, cwd });
    for (const [i, sample] of samples.entries()) {
      if (!sample.error && !setting.workload.isOnlyPlanned)
        Object.assign(sample, await check(placed[i], setting, answers));
    }
    return samples.map((sample, i) => ({ ...sample, engine, query: queries[i].name }));
  } finally {
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}

export const peersOf = (workload, { peers }) => peers.filter((peer) => workload.peers?.includes(peer) ?? true);

/** Returns a sample for each run of each query on each engine. */
export function race(workload, options) {
  const tables = workload.tables(options);
  const ownTables = workload.ownTables?.(options) ?? tables;
  const queries = workload.queries(options);
  const peers = peersOf(workload, options);
  const engines = Object.keys(ENGINES).filter((engine) => engine === 'dovetail' || peers.includes(engine));
  const runsOf = (engine) => (['spark', 'daft'].includes(engine) ? options.peerRuns : options.runs);
  const rounds = async (remote) => {
    const setting = { ...options, workload, tables, ownTables, remote };
    const [samples, answers] = [[], new Map()];
    for (let round = 0; round < Math.max(...engines.map(runsOf)); round++) {
      for (const engine of engines.filter((each) => round < runsOf(each))) {
        samples.push(...(await runOnce(engine, queries, setting, answers)));
      }
    }
    return samples;
  };
  return workload.s3 ? withRemote(workload.s3, tables, rounds) : rounds();
}
