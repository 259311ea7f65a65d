// Real jobs over tables in MinIO, for calibrating the model and for checking it.
import { GB, indexes, MB, sumOf } from '../../dist/src/common/numbers.js';
import { DEFAULT_MAX_FILE_SIZE } from '../../dist/src/formats/folder/write.js';
import { advance } from '../../dist/src/job/advance.js';
import { createJob } from '../../dist/src/job/create.js';
import { sqlRequest } from '../../dist/src/job/prepare.js';
import { tasksIn } from '../../dist/src/job/state.js';
import { taskEvent } from '../../dist/src/job/task-runner.js';
import { withDefaults } from '../../dist/src/stages/settings.js';
import { Stores } from '../../dist/src/store/stores.js';
import { WIDE, WORKLOADS } from './workloads.mjs';

/**
 * Each measurement is the mean of this many. The least would favour a short step over a whole task, since it more
 * often falls within one of a shared machine's quick spells.
 */
export const ROUNDS = 4;
export const meanOf = (runs, figure) => sumOf(runs, figure) / runs.length;

/** `folder` is an empty one in S3, and `tables` has each table's URI. */
export function planJob(workload, tables, folder, megabytes, tuning) {
  const { sql, tuning: own } = WORKLOADS[workload];
  const workers = { workers: 1, workerMemory: megabytes * MB, isRemote: true };
  return createJob(new Stores(), `${folder}/store`, {
    ...sqlRequest(sql, new Map(Object.entries(tables).map(([name, uri]) => [name, { uri, options: {} }]))),
    settings: withDefaults({ ...own, ...tuning }, workers),
    destination: { uri: `${folder}/out`, format: 'parquet', mode: 'error', maxFileSize: DEFAULT_MAX_FILE_SIZE },
  });
}

/** Tuning for one mapper a table, in one level. */
export const oneTaskEach = (partitions) => ({ partitions, splitSize: 100 * GB, twoLevel: 'off' });

/**
 * An event for each stage of such a job, which must be run before the next is asked for. The last stage's tasks are
 * merged into one. That reads a segment for each partition, a request each, as a wide job's reducer does for each mapper.
 */
export async function* eventsOf(job) {
  for (;;) {
    for (const { stage: record } of (await advance(job)).work) {
      const tasks = await Promise.all(indexes(tasksIn(record)).map((task) => job.task(record, task)));
      const runsOf = (place) =>
        tasks
          .flatMap(({ inputs }) => inputs[place].runs)
          .flatMap(({ uri, segments }) => segments.map((each) => ({ uri, segments: [{ ...each, partition: 0 }] })));
      const isLast = record.stage.output.kind === 'files';
      const task = isLast
        ? { inputs: tasks[0].inputs.map((_, i) => ({ kind: 'segments', runs: runsOf(i) })) }
        : tasks[0];
      yield { ...taskEvent(job, record, 0), assignment: { ...job.assignment(record, task), tasks: WIDE } };
      if (isLast) return;
      job.noteResult(record, 0);
    }
  }
}
