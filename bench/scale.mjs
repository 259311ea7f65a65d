// The real planner and scheduler against a simulated Lambda and S3: npm run bench:scale
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { formatBytes, formatNumber, GB, sumOf } from '../dist/src/common/numbers.js';
import { withRemote } from './remote.mjs';
import { writeCalibrationTables } from './scale/calibrate.mjs';
import { lambdaOf, MB_PER_CORE, USUAL_MEGABYTES } from './scale/workloads.mjs';

const TB = 1024 * GB;
const JOIN = { workload: 'join', bytes: TB };
const CASES = {
  'Join, 100 GB': { ...JOIN, bytes: 100 * GB },
  'Join, 1 TB': JOIN,
  'Join, 10 TB': { ...JOIN, bytes: 10 * TB },
  'Sort, 1 TB': { workload: 'sort', bytes: 1e12 },
  '1 TB join, Step Functions': { ...JOIN, hasStateMachine: true },
  '1 TB join, arm64': { ...JOIN, architecture: 'arm64' },
  '1 TB join, cores twice as fast': { ...JOIN, speed: 2 },
  '1 TB join, no CPU time at all': { ...JOIN, speed: 1e6 },
  '1 TB join, 1,769 MB': { ...JOIN, megabytes: 1769 },
  '1 TB join, 2,048 MB': { ...JOIN, megabytes: 2048 },
  '1 TB join, 5,307 MB': { ...JOIN, megabytes: 5307 },
  '1 TB join, two levels': { ...JOIN, tuning: { twoLevel: 'on' } },
};
/** The model fails its check if it is further than this from a real run. */
const MAX_ERROR = 0.2;

const options = new Command('npm run bench:scale --')
  .option('--keep <folder>', "keep each step's result there, and skip the steps that have one")
  .option('--steps <count>', 'stop after running this many steps', Number, Infinity)
  .parse()
  .opts();
const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'dovetail-bench-'));
process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true }));
const kept = options.keep ?? folder;
fs.mkdirSync(kept, { recursive: true });
const fileOf = (name) => path.join(kept, `${name.replace(/\W+/g, '-')}.json`);

// S3 takes none of a function's CPU time, so this process, with its proxy and its MinIO, leaves core 0 to the steps.
if (os.availableParallelism() < 2) throw new Error('this benchmark needs two cores');
execFileSync('taskset', ['--all-tasks', '--pid', '--cpu-list', `1-${os.availableParallelism() - 1}`, process.pid]);

async function runStep(name, asked, { cores = 2, env } = {}) {
  const script = fileURLToPath(new URL('scale/step.mjs', import.meta.url));
  const own = fs.mkdtempSync(path.join(folder, 'step-'));
  const args = ['--cpu-list', `0-${cores - 1}`, process.execPath, script, own, fileOf(name), JSON.stringify(asked)];
  const [code] = await once(spawn('taskset', args, { stdio: 'inherit', env: { ...process.env, ...env } }), 'exit');
  fs.rmSync(own, { recursive: true });
  if (code !== 0) throw new Error(`the step "${name}" failed`);
}

async function resultOf(name, run) {
  if (!fs.existsSync(fileOf(name))) {
    if (options.steps-- === 0) process.exit();
    await run();
  }
  return JSON.parse(fs.readFileSync(fileOf(name), 'utf8'));
}

/**
 * Gives a workload's rates, and the `file` that holds them. Threads side by side take more CPU time, so one core has
 * rates of its own. Only there is a core left for the servers, so those are the rates that the model is checked with.
 */
async function calibrate(workload, size = USUAL_MEGABYTES) {
  const megabytes = size > MB_PER_CORE ? USUAL_MEGABYTES : MB_PER_CORE;
  const name = `${workload} ${megabytes}`;
  const { threads: cores } = lambdaOf(megabytes);
  const asked = { step: cores === 1 ? 'check' : 'calibrate', workload, megabytes };
  const run = async () =>
    withRemote('slow', await writeCalibrationTables(workload, folder), ({ tables, env, newFolder }) =>
      runStep(name, { ...asked, tables, remoteFolder: newFolder() }, { cores, env }),
    );
  return { ...(await resultOf(name, run)), file: fileOf(name) };
}

function table(...headings) {
  const print = (...cells) => console.log(`| ${cells.join(' | ')} |`);
  console.log();
  print(...headings);
  print(...headings.map(() => '---'));
  return print;
}

const seconds = (ms, places = 0) => `${(ms / 1000).toFixed(places)} s`;
const dollars = (...parts) => `$${sumOf(parts, Number).toFixed(2)}`;

const { checked } = await calibrate('join', MB_PER_CORE);
const printCheck = table('Through the proxy', 'Real', 'Model', 'Error');
for (const { name, realMs, modelMs } of checked) {
  const error = modelMs / realMs - 1;
  printCheck(name, seconds(realMs, 1), seconds(modelMs, 1), `${Math.round(100 * error)}%`);
  if (Math.abs(error) > MAX_ERROR) process.exitCode = 1;
}
if (process.exitCode) console.error('The model is off by more than a fifth, so the figures below cannot be trusted.');

const results = {};
const printCase = table(
  'Job',
  'Tasks of each stage',
  'Time',
  'Of which the commit',
  'GETs',
  'PUTs',
  'Cost',
  'Of which requests',
  'Coordinator',
);
for (const [name, asked] of Object.entries(CASES)) {
  const { file: measured } = await calibrate(asked.workload, asked.megabytes);
  results[name] = await resultOf(name, () => runStep(name, { step: 'simulate', measured, ...asked }));
  const { stages, totalMs, commitMs, gets, puts, usd, peakBytes } = results[name];
  printCase(
    name,
    stages.map(({ tasks }) => formatNumber(tasks)).join(' + '),
    seconds(totalMs),
    seconds(commitMs),
    formatNumber(gets),
    formatNumber(puts),
    dollars(...Object.values(usd)),
    dollars(usd.gets, usd.puts),
    formatBytes(peakBytes),
  );
}

const printStage = table('Stage of the 1 TB join', 'A task', 'Its CPU time', 'Its time on the network', 'Functions');
const { stages, ms: billedMs, usd } = results['Join, 1 TB'];
for (const [i, { tasks, ms, cpuMs, networkMs }] of stages.entries()) {
  const times = [ms, cpuMs, networkMs].map((total) => seconds(total / tasks));
  printStage(i + 1, ...times, dollars(((usd.compute + usd.disk) * ms) / billedMs));
}
