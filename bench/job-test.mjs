// How long a test of a small job takes once warm: npm run build && node bench/job-test.mjs
import os from 'node:os';
import { assertSameRows, col, defineJob, runJob, sum, udf } from 'dovetail-join';

const ROUNDS = 15;

const users = [
  { id: 1, name: 'ada' },
  { id: 2, name: 'bo' },
];
const orders = Array.from({ length: 100 }, (_, i) => ({ user: (i % 2) + 1, total: i }));
const job = defineJob({ args: { least: 0 } }, ({ table, args }) => {
  const upper = udf('upper', ['VARCHAR'], 'VARCHAR', (name) => name.toUpperCase());
  return table('orders')
    .filter(col('total').gt(args.least))
    .join(table('users'), { on: { user: 'id' } })
    .groupBy(upper('name').as('name'))
    .agg({ spent: sum('total') });
});
const expected = [
  { name: 'ADA', spent: 194 },
  { name: 'BO', spent: 196 },
];

const [wall, cpu] = [[], []];
for (let round = 0; round <= ROUNDS; round++) {
  const [start, used] = [performance.now(), process.cpuUsage()];
  await assertSameRows(await runJob(job, { tables: { orders, users }, args: { least: 95 } }), expected);
  const { user, system } = process.cpuUsage(used);
  wall.push(performance.now() - start);
  cpu.push((user + system) / 1000);
}
const median = ([, ...warm]) => warm.toSorted((a, b) => a - b)[ROUNDS >> 1].toFixed(0);
console.log(`${os.availableParallelism()} cores, load ${os.loadavg()[0].toFixed(1)}, median of ${ROUNDS}`);
console.log(`first ${wall[0].toFixed(0)} ms; once warm ${median(wall)} ms, with ${median(cpu)} ms of CPU time`);
