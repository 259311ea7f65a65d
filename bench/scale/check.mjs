// Real runs through the slow proxy, on one core as a function of 1,769 MB has, beside what the model says of them.
import { LocalInvoker } from '../../dist/local/invoker.js';
import { MB } from '../../dist/src/common/numbers.js';
import { runJob } from '../../dist/src/job/scheduler.js';
import { sourcesOf } from '../../dist/src/plan/nodes.js';
import { roleOf } from '../../dist/src/stages/stage.js';
import { calibrate } from './calibrate.mjs';
import { meanOf, planJob } from './real-job.mjs';
import { simulate } from './simulate.mjs';
import { modelTask } from './task-model.mjs';
import { lambdaEnv, lambdaOf, MB_PER_CORE, WIDE, workOf } from './workloads.mjs';

const MEGABYTES = MB_PER_CORE;
const PIECES = 64;
const NAMES = { left: 'A mapper of 8M rows', right: 'A mapper of 2M rows', join: 'A reducer of both' };

async function timed(work) {
  const start = performance.now();
  await work;
  return performance.now() - start;
}

/** The model goes by each part's rows, which those of a real file do not state. */
function withCountedParts({ task, ...assignment }) {
  const [{ kind, rows }] = sourcesOf(assignment.stage.fragment);
  const parts = Array(PIECES).fill({ format: 'range', rows: rows / PIECES });
  return { ...assignment, task: kind === 'scan' ? { inputs: [{ kind: 'files', parts }] } : task };
}

/** Runs another attempt of a wide task. Gives its time, with a function that models it from a calibration. */
async function runWideTask(invoker, event) {
  const { stage } = event.assignment;
  return {
    name: `${NAMES[workOf(stage)]}, ${WIDE.toLocaleString('en-US')} wide`,
    realMs: await timed(invoker.invoke(roleOf(stage), event)),
    // Unlike S3, MinIO and the proxy on one core cannot answer small requests as fast as a worker makes them.
    model: ({ rates, servedPerMs }) =>
      modelTask(withCountedParts(event.assignment), rates, { ...lambdaOf(MEGABYTES), servedPerMs }).ms,
  };
}

/** The same for the whole join, whose shuffle is narrow. */
async function runWholeJoin(invoker, tables, remoteFolder, folder) {
  const job = await planJob('join', tables, remoteFolder, MEGABYTES);
  // MinIO copies a file on its own disk, in next to no time.
  const platform = { coldStartMs: 0, invokeMs: 0, copiedPerMs: Infinity };
  const asked = { workload: 'join', workers: 1, megabytes: MEGABYTES, platform };
  const model = async (measured) => (await simulate(measured, folder, asked)).totalMs;
  return { name: 'The whole join, as planned', realMs: await timed(runJob(job, invoker)), model };
}

/**
 * Calibrates the join on one core, and gives that calibration with the comparison. This process must be bound to a core
 * that MinIO and the proxy keep off. A cold start is assumed, and not checked.
 */
export async function check(asked, folder) {
  Object.assign(process.env, lambdaEnv(MEGABYTES));
  const invoker = new LocalInvoker({ workers: 1, workerMemory: MEGABYTES * MB });
  invoker.warmUp();
  const runs = [];
  const measured = await calibrate(asked, folder, {
    narrowJob: async (tables) =>
      runs.push(await runWholeJoin(invoker, tables, `${asked.remoteFolder}/whole-${runs.length}`, folder)),
    wideTask: async (event) => runs.push(await runWideTask(invoker, event)),
  }).finally(() => invoker.close());
  const checked = [];
  for (const [name, own] of Map.groupBy(runs, (run) => run.name))
    checked.push({ name, realMs: meanOf(own, ({ realMs }) => realMs), modelMs: await own[0].model(measured) });
  return { ...measured, checked };
}
