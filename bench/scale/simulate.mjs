// One simulated job. It prints its row of the table.
import fs from 'node:fs';
import { formatBytes, indexes, MB, sumOf } from '../../dist/src/common/numbers.js';
import { Job } from '../../dist/src/job/job.js';
import { JobPaths } from '../../dist/src/job/paths.js';
import { runJob } from '../../dist/src/job/scheduler.js';
import { tasksIn } from '../../dist/src/job/state.js';
import { mapNodes, sourcesOf } from '../../dist/src/plan/nodes.js';
import { estimateUsd } from '../../dist/src/stages/cost.js';
import { withDefaults } from '../../dist/src/stages/settings.js';
import { cutSplits } from '../../dist/src/stages/splits.js';
import { jsonBody } from '../../dist/src/store/json.js';
import { VirtualClock } from '../../test/support/virtual-clock.mjs';
import { Cloud } from './cloud.mjs';

const FILE_BYTES = 64 * MB;

Object.assign(process.env, { AWS_EXECUTION_ENV: 'AWS_Lambda_nodejs22.x', AWS_LAMBDA_FUNCTION_MEMORY_SIZE: '3008' });

const [measured, folder, asked] = process.argv.slice(2);
const { record, rates } = JSON.parse(fs.readFileSync(measured, 'utf8'));
const { bytes, tuning } = JSON.parse(asked);
const settings = withDefaults({ join: 'hash', bloom: 'off', ...tuning }, { workers: 1000, workerMemory: 3008 * MB });
const clock = new VirtualClock(Math.random, Infinity);
const cloud = new Cloud(folder, clock, rates);
const paths = new JobPaths('/store', 'simulated');

/** The measured join's tables, grown to the size that was asked for. */
async function grownPlan() {
  const rowBytes = ({ table }) => rates[table === 'l' ? 'map left' : 'map right'].inputBytes;
  const scans = sourcesOf(record.query.plan);
  const growth = bytes / sumOf(scans, (scan) => scan.rows * rowBytes(scan));
  const grown = new Map();
  for (const scan of scans) {
    const rows = Math.round(FILE_BYTES / rowBytes(scan));
    const piece = { part: { format: 'range', rows }, rows, bytes: FILE_BYTES, fetched: FILE_BYTES };
    const pieces = indexes(Math.round((growth * scan.rows) / rows)).map(() => piece);
    const splits = cutSplits(pieces, scan.columns, settings);
    await cloud.workerStore.write(paths.splits(scan.listing), jsonBody(splits));
    grown.set(scan, { ...scan, rows: rows * pieces.length, splits: splits.length });
  }
  return mapNodes(record.query.plan, (node) => grown.get(node) ?? node);
}

const query = { ...record.query, plan: await grownPlan() };
const destination = { ...record.destination, uri: '/out' };
const job = new Job(cloud.coordinatorStore, paths, { ...record, id: paths.id, query, settings, destination });
await cloud.workerStore.write(paths.record('job'), jsonBody(job.record));

let state;
void runJob(job, { concurrency: settings.workers, invoke: (_, event) => cloud.invoke(event) }, { clock })
  .then(() => job.state())
  .then((ended) => {
    state = ended;
  });
await clock.runUntil(() => state);

const usage = { ...cloud.usage, memoryBytes: settings.workerMemory };
const usd = estimateUsd(usage);
const count = (number) => number.toLocaleString('en-US');
const cells = [
  state.stages.map((stage) => count(tasksIn(stage))).join(' + '),
  `${count(Math.round(clock.now() / 1000))} s`,
  count(usage.gets),
  count(usage.puts),
  `$${usd.toFixed(2)}`,
  `${Math.round((100 * estimateUsd({ ...usage, ms: 0, invocations: 0 })) / usd)}%`,
  `${formatBytes(cloud.largestInput)}${cloud.exceedsDisk ? ', past the disk' : ''}`,
  formatBytes(process.resourceUsage().maxRSS * 1024),
];
console.log(cells.join(' | '));
