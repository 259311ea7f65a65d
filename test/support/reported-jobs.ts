// Jobs with something to report.
import { REAL_CLOCK } from '../../src/common/clock.js';
import { runJob } from '../../src/job/scheduler.js';
import { generate } from './sandbox.js';

export const HOSTILE = `</pre></title></svg><img src=x onerror="document.title='run'">&amp;`;
const quoted = `"${HOSTILE.replaceAll('"', '""')}"`;
const text = `'${HOSTILE.replaceAll("'", "''")}'`;

/** A salted join with hostile names and keys, in which one task fails once and another hangs until it is backed up. */
export async function eventfulJob(box) {
  box.files(HOSTILE, await box.table('l', generate(8000, 2, `if(i % 2 = 0, ${text}, 'k' || i % 500) AS ${quoted}, i`)));
  await box.table('r', generate(501, 1, `if(i = 500, ${text}, 'k' || i) AS ${quoted}`));
  const job = await box.plan(`SELECT i FROM ${quoted} JOIN r USING (${quoted})`, {
    join: 'hash',
    partitions: 4,
    splitSize: 1,
  });
  let [turn, skipped, isHung] = [Promise.resolve(), 0, false];
  const invoke = async (name, event) => {
    const isJoin = (await job.recall()).stages[event.stage - 1].isLast && event.attempt === 1;
    if (isJoin && event.task === 0) throw Object.assign(new Error(HOSTILE), { name: 'OutOfMemory' });
    if (isJoin && event.task === 1) {
      isHung = true;
      return new Promise(() => {});
    }
    turn = turn.then(() => box.invoker.invoke(name, event));
    return turn;
  };
  // Time leaps only once all else has been done, so that no other task is taken for a straggler.
  let leap = 0;
  const onStage = ({ tasks, finished }) => {
    if (isHung && finished.size === tasks - 1) leap = 1;
  };
  const clock = {
    ...REAL_CLOCK,
    now: () => Date.now() + skipped,
    sleep: async (ms, signal) => {
      await REAL_CLOCK.sleep(ms / 10, signal);
      skipped += leap * 1000;
    },
  };
  await runJob(job, { concurrency: 2, invoke }, { clock, onStage });
  return job;
}

export async function failedJob(box) {
  await box.table('bad', generate(10, 2, `if(i = 7, ${text}, i::VARCHAR) AS s`));
  const job = await box.plan('SELECT sum(s::INT) FROM bad', { splitSize: 1 });
  await runJob(job, box.invoker).catch(() => undefined);
  return job;
}
