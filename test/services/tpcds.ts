// TPC-DS's tables and queries. Their licence keeps them out of the repository, so they come from PyPI at run time.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { installOnce, pythonTools } from './tools.js';

const CONNECT = `
import duckdb, duckdb_extension_tpcds, json, os, pathlib, sys
def connect(database):
    extension = next(pathlib.Path(duckdb_extension_tpcds.__path__[0]).rglob('tpcds.duckdb_extension'))
    connection = duckdb.connect(database, config={'autoinstall_known_extensions': False})
    connection.load_extension(str(extension))
    connection.execute('SET enable_progress_bar = false')
    return connection
`;

// The tables pass through a database on disk, since a large scale factor does not fit in memory.
const WRITE_TABLES = `${CONNECT}
connection = connect('tables.duckdb')
connection.execute(f'CALL dsdgen(sf = {float(sys.argv[1])})')
for (name,) in connection.sql('SHOW TABLES').fetchall():
    connection.execute(f"COPY {name} TO '{name}.parquet'")
connection.close()
os.remove('tables.duckdb')
`;

const PRINT_QUERIES = `${CONNECT}
print(json.dumps(connect(':memory:').sql('SELECT query_nr, query FROM tpcds_queries() ORDER BY 1').fetchall()))
`;

const python = () => path.join(pythonTools('duckdb==1.5.5', 'duckdb-extension-tpcds==1.5.5'), 'python');

/** The path of each table's Parquet file, by name. */
export function tpcdsTables(scale) {
  const folder = installOnce(`tpcds-${scale}`, (target) => {
    execFileSync(python(), ['-c', WRITE_TABLES, String(scale)], { cwd: target, stdio: 'inherit' });
  });
  const files = fs.readdirSync(folder).filter((file) => file.endsWith('.parquet'));
  return Object.fromEntries(files.map((file) => [path.basename(file, '.parquet'), path.join(folder, file)]));
}

/** The 99 queries, each as `{ number, sql }`. */
export function tpcdsQueries() {
  const folder = installOnce('tpcds-queries', (target) => {
    fs.writeFileSync(path.join(target, 'queries.json'), execFileSync(python(), ['-c', PRINT_QUERIES]));
  });
  return JSON.parse(fs.readFileSync(path.join(folder, 'queries.json'), 'utf8')).map(([number, sql]) => ({
    number,
    sql,
  }));
}
