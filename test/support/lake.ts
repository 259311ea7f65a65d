import fs from 'node:fs';
import { DeltaTable } from './delta-table.js';
import { IcebergTable } from './iceberg-table.js';

/** Makes tables in a sandbox. The newest is `t` to the engine, and `holds` tells the oracle what its rows should be. */
export function lakeOf(box) {
  const newRoot = () => {
    const root = fs.mkdtempSync(box.path('lake-'));
    box.files('t', root);
    return root;
  };
  return {
    delta: () => new DeltaTable(newRoot(), box.oracle),
    iceberg: (fields, options) => new IcebergTable(newRoot(), box.oracle, fields, options),
    holds: (select) => box.oracle.run(`CREATE OR REPLACE TABLE t AS ${select}`),
    /** The sorted rows of a query over `t` with these read options, each as its values between bars. */
    async read(options = {}, sql = 'FROM t') {
      box.files('t', box.tables.get('t').uri, options);
      return (await box.run(sql)).rows.map((row) => row.join('|')).sort();
    },
  };
}
