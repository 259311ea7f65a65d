// One DuckDB process: runs the statements in its argument, or else those on its standard input.
import fs from 'node:fs';
import { DuckDBInstance } from '@duckdb/node-api';

const instance = await DuckDBInstance.create(':memory:', { preserve_insertion_order: 'false' });
await (await instance.connect()).run(process.argv[2] ?? fs.readFileSync(0, 'utf8'));
