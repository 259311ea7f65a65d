// A tiny shuffled join on the deployment, whose answer is known.
import { messageOf, QueryError } from '../../common/errors.js';
import { withDatabase } from '../../duckdb/borrow.js';
import { createJob } from '../../job/create.js';
import type { Job } from '../../job/job.js';
import { sqlRequest } from '../../job/prepare.js';
import type { Runner } from '../../job/records.js';
import { readResult } from '../../job/result.js';
import { Connection } from '../../runners/connection.js';
import type { DeploymentSource } from '../../runners/deployment.js';
import { withDefaults } from '../../stages/settings.js';
import { drive } from '../finish.js';
import type { Finding } from './checklist.js';

const QUERY = `SELECT count(*) AS pairs, sum(i * j)::BIGINT AS total
FROM range(1000) l(i) JOIN range(100) r(j) ON i % 200 = j`;
const ANSWER = '500, 11541750';

export async function checkJoin(source: DeploymentSource, runner: Runner): Promise<Finding> {
  const connection = await Connection.open({ ...source, runner });
  try {
    const start = performance.now();
    const settings = withDefaults({ join: 'hash', partitions: 2 }, connection.workers());
    const request = { ...sqlRequest(QUERY, new Map()), settings, runner };
    const answer = await runAndForget(await createJob(connection.newStore(), connection.root, request), connection);
    if (answer !== ANSWER) throw new Error(`it gave (${answer}) and not (${ANSWER})`);
    return `gave the right answer in ${((performance.now() - start) / 1000).toFixed(1)} s`;
  } catch (error) {
    if (error instanceof QueryError) throw error;
    throw new Error(
      `${messageOf(error)}; read the functions' logs, and deploy again if they or their roles were changed`,
    );
  } finally {
    await connection.close();
  }
}

async function runAndForget(job: Job, connection: Connection): Promise<string> {
  try {
    await drive(job, { quiet: true }, (watching) => connection.run(job, watching), false);
    return await withDatabase(async (database) => {
      const rows: string[] = [];
      for await (const sql of readResult(job, database))
        rows.push(...(await database.connection.runAndReadAll(sql)).getRows().map((row) => row.join(', ')));
      return rows.join('; ');
    });
  } finally {
    await job.removeScratch();
    // The record that a job is cancelled is what stops its execution.
    if (!(await job.recall()).cancelled) await job.store.deleteFolder(job.paths.records);
  }
}
