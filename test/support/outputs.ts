import fs from 'node:fs';
import { destinationAt } from '../../src/formats/destination.js';
import { runJob } from '../../src/job/scheduler.js';

/** Helpers for tests that write folders in a sandbox and read them back. */
export function outputsOf(box) {
  const plan = (sql, name, options = {}, settings = {}) =>
    box.plan(sql, settings, destinationAt(box.path(name), options));
  return {
    plan,
    async write(...args) {
      const job = await plan(...args);
      await runJob(job, box.invoker);
      return job;
    },
    /** The rows of a query over the location, as the table `t`. */
    async read(name, sql = 'FROM t ORDER BY ALL', options = {}) {
      box.files('t', name, options);
      return (await box.run(sql).finally(() => box.tables.delete('t'))).rows.map((row) => row.join());
    },
    /** Every entry below a folder, with the text of each file. */
    contents(name) {
      const entries = fs.readdirSync(box.path(name), { recursive: true }).sort();
      const textOf = (file) => (fs.lstatSync(file).isFile() ? fs.readFileSync(file, 'latin1') : undefined);
      return Object.fromEntries(entries.map((entry) => [entry, textOf(box.path(name, entry))]));
    },
    manifest: (name) => JSON.parse(fs.readFileSync(box.path(name, '_SUCCESS'), 'utf8')),
  };
}
