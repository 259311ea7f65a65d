import fs from 'node:fs';
import { destinationAt } from '../../src/formats/destination.js';
import { catchUp } from '../../src/incremental/catch-up.js';
import { createJob } from '../../src/job/create.js';
import { sqlRequest } from '../../src/job/prepare.js';
import { runJob } from '../../src/job/scheduler.js';
import { Stores } from '../../src/store/stores.js';
import { expectRows, SETTINGS } from './sandbox.js';

export const FORMATS = ['delta', 'iceberg'];

/** Helpers for tests that write and change one table in a sandbox. It is `t` to the engine and to the oracle. */
export function changingOf(box) {
  const own = {
    /** Names a place for a new table. */
    fresh() {
      own.uri = `${fs.mkdtempSync(box.path('table-'))}/t`;
      box.files('t', own.uri);
      return own.uri;
    },
    /** `out` has the options of a query's output, and is left out for a statement. */
    async plan(sql, { out, settings, store = new Stores(), ...more } = {}) {
      const destination = out && destinationAt(out.inCatalog ? out.uri : own.uri, out);
      const request = { ...sqlRequest(sql, box.tables), catalog: box.catalog, destination, ...more };
      return createJob(store, box.root, { ...request, settings: { ...SETTINGS, ...settings } });
    },
    async finish(job, options) {
      await runJob(job, box.invoker, options);
      return job;
    },
    run: async (sql, options) => own.finish(await own.plan(sql, options)),
    write: (sql, out, settings) => own.run(sql, { out, settings }),
    catchUp: (sql, options) => catchUp(() => own.run(sql, options)),
    async create(format, sql, out = {}, settings = {}) {
      own.fresh();
      await box.oracle.run(`CREATE OR REPLACE TABLE t AS ${sql}`);
      return own.write(sql, { format, ...out }, settings);
    },
    /** Runs a statement on both, and expects the same rows afterwards. */
    async apply(statement, settings) {
      const job = await own.run(statement, { settings });
      await box.oracle.run(statement);
      await own.holds('FROM t', 'FROM t', statement);
      return job;
    },
    async holds(sql, query = 'FROM t', context = sql) {
      expectRows((await box.run(query)).rows, await box.expected(sql), { context });
    },
    /** The data files on the disk, live or not. */
    files: () =>
      fs.readdirSync(own.uri, { recursive: true }).filter((name) => name.endsWith('.parquet') && !name.startsWith('_')),
    liveFiles: async () => {
      box.files('named', own.uri, { filename: 'file' });
      return (await box.run('SELECT DISTINCT file FROM named').finally(() => box.tables.delete('named'))).rows.flat();
    },
  };
  return own;
}
