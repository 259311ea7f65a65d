// Measures the CPU time of the worker's own three steps, one after another, through the S3 client and the slow proxy.
import { randomUUID } from 'node:crypto';
import path from 'node:path';
import { clamp, MB, sumOf } from '../../dist/src/common/numbers.js';
import { bytesOf } from '../../dist/src/formats/segment.js';
import { attemptTask } from '../../dist/src/job/attempt.js';
import { sourcesOf } from '../../dist/src/plan/nodes.js';
import { planOfTask } from '../../dist/src/stages/tasks.js';
import { Stores } from '../../dist/src/store/stores.js';
import { compute, settingsSql } from '../../dist/src/worker/compute.js';
import { fetchInputs } from '../../dist/src/worker/inputs.js';
import { limitsToTry } from '../../dist/src/worker/memory.js';
import { Workspace } from '../../dist/src/worker/workspace.js';
import { eventsOf, meanOf, oneTaskEach, planJob, ROUNDS } from './real-job.mjs';
import { lambdaEnv, lambdaOf, NARROW, WIDE, WORKLOADS, workOf, writeTables } from './workloads.mjs';

/** At this share of the rows, nearly all of a wide task's time goes to its files and requests. */
const FEW_ROWS = 0.01;

async function timed(work) {
  const [start, before] = [performance.now(), process.cpuUsage()];
  const value = await work();
  const { user, system } = process.cpuUsage(before);
  return { value, cpuMs: (user + system) / 1000, ms: performance.now() - start };
}

function runSteps(workspace, store, { stage, task, destination, paths, uri }) {
  return workspace.enter(paths.records, stage.id, async (folder) => {
    const { database, machine } = workspace;
    const { threads } = machine;
    const [limits] = limitsToTry(workspace.memoryBytes, threads, false);
    await database.limit(limits);
    await database.run(settingsSql(stage));
    const plan = planOfTask(stage.fragment, task);
    // A large sort's reducer makes more than one file, and so holds its rows.
    const holdsRows = workOf(stage) === 'sort';
    const writing = { store, database, folder, job: paths.id, uri, tasks: 1, destination, holdsRows };
    const fetched = await timed(() => fetchInputs(plan, task, writing, workspace));
    const computed = await timed(() => compute(stage, plan, fetched.value, writing, { limits }));
    const uploaded = await timed(computed.value);
    const total = (figure) => sumOf(fetched.value, (input) => input[figure]);
    const read = sumOf(task.inputs, ({ runs = [] }) => sumOf(runs, ({ segments }) => segments.length));
    const written = stage.output.partitions ?? 0;
    return {
      output: { ...uploaded.value, rowsIn: total('rows'), inputBytes: total('bytes') },
      cpuMs: { fetch: fetched.cpuMs, compute: computed.cpuMs, upload: uploaded.cpuMs },
      bytes: {
        fetch: total('bytes') + sumOf(task.inputs, ({ runs = [] }) => bytesOf(runs)),
        upload: uploaded.value.bytesOut,
      },
      fetchMs: fetched.ms,
      files: { fetch: read, compute: read + written, upload: written },
      // Amdahl's law: the share of the computing that the threads did not share.
      serial: threads > 1 ? clamp(((threads * computed.ms) / computed.cpuMs - 1) / (threads - 1), 0, 1) : 1,
    };
  });
}

/** What each stage of a job took, by `workOf` it. `build` is a join of its smaller side with next to nothing. */
async function measureJob(workspace, job, afterTask) {
  const [store, measured] = [new Stores(), {}];
  for await (const event of eventsOf(job)) {
    await attemptTask({ store, startedAt: Date.now() }, event, async (attempt) => {
      const { stage, task } = attempt;
      const name = workOf(stage);
      measured[name] = await runSteps(workspace, store, attempt);
      if (name === 'join') {
        const isProbe = (i) => sourcesOf(stage.fragment)[i].partitioning.side === 'left';
        const inputs = task.inputs.map((input, i) => (isProbe(i) ? { ...input, runs: input.runs.slice(0, 1) } : input));
        measured.build = await runSteps(workspace, store, { ...attempt, task: { inputs } });
      }
      return [measured[name].output];
    });
    await afterTask?.(event);
  }
  return measured;
}

/**
 * A stage's rates in a narrow shuffle and in a wide one. A transfer's time for a byte is that of the narrow run, and
 * what the wide run takes beyond that is for its files.
 * The computing takes the greater of two times, which are equal for the wide run. For `sparse` files, it lies between
 * that run's and that of the run of few rows. In `full` ones, a row takes no less than in the narrow run.
 */
function ratesOf(narrow, few, wide) {
  const transfer = (step) => {
    const byteMs = narrow.cpuMs[step] / narrow.bytes[step];
    const forFiles = Math.max(0, wide.cpuMs[step] - byteMs * wide.bytes[step]);
    return { byteMs, fileMs: wide.files[step] > 0 ? forFiles / wide.files[step] : 0 };
  };
  const share = few.output.rowsIn / wide.output.rowsIn;
  const perFile = (ms) => (few.files.compute > 0 ? ms / few.files.compute : 0);
  const forFiles = Math.max(0, few.cpuMs.compute - share * wide.cpuMs.compute) / (1 - share);
  const beyondNarrow = wide.cpuMs.compute - (narrow.cpuMs.compute * wide.output.rowsIn) / narrow.output.rowsIn;
  const [sparseMs, fullMs] = [forFiles, narrow === wide ? forFiles : clamp(beyondNarrow, 0, forFiles)].map(perFile);
  const rowMs = ({ cpuMs, files, output }, fileMs) => (cpuMs.compute - fileMs * files.compute) / output.rowsIn;
  const ofRun = (run) => ({
    fetch: transfer('fetch'),
    compute: {
      sparse: { fileMs: sparseMs, rowMs: rowMs(run, sparseMs) },
      full: { fileMs: fullMs, rowMs: Math.max(rowMs(run, fullMs), rowMs(narrow, fullMs)) },
      serial: run.serial,
    },
    upload: transfer('upload'),
    ...Object.fromEntries(
      ['inputBytes', 'bytesOut', 'rowsOut'].map((figure) => [figure, run.output[figure] / run.output.rowsIn]),
    ),
  });
  return { narrow: ofRun(narrow), wide: ofRun(wide) };
}

/** One job's figures, with each step's mean CPU time over its runs. */
function averaged(runs) {
  const stageOf = (name) => {
    const all = runs.map(({ stages }) => stages[name]);
    const mean = (step) => [step, meanOf(all, ({ cpuMs }) => cpuMs[step])];
    const cpuMs = Object.fromEntries(Object.keys(all[0].cpuMs).map(mean));
    const [serial, fetchMs] = ['serial', 'fetchMs'].map((figure) => meanOf(all, (run) => run[figure]));
    return [name, { ...all[0], cpuMs, serial, fetchMs }];
  };
  return { record: runs[0].record, stages: Object.fromEntries(Object.keys(runs[0].stages).map(stageOf)) };
}

/** Writes the tables that a calibration needs in S3, and gives each one's file by a name that `calibrate` knows. */
export async function writeCalibrationTables(workload, folder) {
  const named = async (size, share) =>
    Object.entries(await writeTables(workload, share, folder)).map(([name, file]) => [`${size} ${name}`, file]);
  return Object.fromEntries([...(await named('all', 1)), ...(await named('few', FEW_ROWS))]);
}

/**
 * Gives a job's record, the rates of each of its stages, and the GETs that a wide reducer was served in a millisecond.
 * `beside` may run the same work for real, straight after it has been measured, and so at about the machine's same speed.
 */
export async function calibrate({ workload, megabytes, tables, remoteFolder }, folder, beside = {}) {
  Object.assign(process.env, lambdaEnv(megabytes));
  const { threads } = lambdaOf(megabytes);
  const machine = { folder: path.join(folder, 'worker'), memoryBytes: megabytes * MB, threads };
  const workspace = await Workspace.open(machine);
  const tablesOf = (size) =>
    Object.fromEntries(Object.keys(WORKLOADS[workload].tables(1)).map((name) => [name, tables[`${size} ${name}`]]));
  const run = async (size, partitions, afterTask) => {
    const own = `${remoteFolder}/${randomUUID()}`;
    const job = await planJob(workload, tablesOf(size), own, megabytes, oneTaskEach(partitions));
    return { record: job.record, stages: await measureJob(workspace, job, afterTask) };
  };
  const rounds = [];
  try {
    for (let round = 0; round < ROUNDS; round++) {
      const narrow = await run('all', NARROW);
      await beside.narrowJob?.(tablesOf('all'));
      rounds.push([narrow, await run('few', WIDE), await run('all', WIDE, beside.wideTask)]);
    }
  } finally {
    workspace.close();
  }
  const [narrow, few, wide] = rounds[0].map((_, i) => averaged(rounds.map((runs) => runs[i])));
  // In a narrow run, one segment of the larger side is far more than nothing.
  const ratesFor = (name) => [
    name,
    ratesOf((name === 'build' ? wide : narrow).stages[name], few.stages[name], wide.stages[name]),
  ];
  const { join } = wide.stages;
  return {
    record: wide.record,
    rates: Object.fromEntries(Object.keys(wide.stages).map(ratesFor)),
    servedPerMs: join && join.files.fetch / join.fetchMs,
  };
}
