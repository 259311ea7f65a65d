// Joins three million real flights to their airports, through several mappers and reducers.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const local = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

const query = `
  SELECT a.state, count(*) AS flights, round(avg(f.delay), 1) AS average_delay
  FROM flights f JOIN airports a ON f.origin = a.iata
  WHERE f.distance > 300
  GROUP BY a.state
  ORDER BY flights DESC
  LIMIT 10`;

// Left to itself, Dovetail would broadcast so small a table as the airports. These flags show a whole shuffle.
const flags = [
  ...['--table', `flights=${local('node_modules/vega-datasets/data/flights-3m.parquet')}`],
  ...['--table', `airports=${local('node_modules/vega-datasets/data/airports.csv')}`],
  ...['--join', 'hash', '--partitions', '4', '--split-size', '4MB'],
  ...process.argv.slice(2),
];

console.log(query.replaceAll('\n  ', '\n').trim());
for (const command of ['explain', 'sql']) {
  console.log(`\n$ dovetail ${command}\n`);
  const { status } = spawnSync(process.execPath, [local('dist/bin/dovetail.cjs'), command, query, ...flags], {
    stdio: 'inherit',
  });
  if (status !== 0) process.exit(status ?? 1);
}
