// Job files in a folder where the package is not installed, run by the built command.
import fs from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { expectRows, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const IMPORTS = "import { col, count, defineJob, udf } from 'dovetail-join';";

beforeAll(async () => {
  await box.table('t', generate(300, 2, 'i::INT AS id, if(i = 9, 1, i % 5 + 2)::INT AS k'));
  box.write(
    'node_modules/padder/index.js',
    `const os = require('node:os');
    exports.pad = (n) => String(n).padStart(3, '0') + os.EOL.trim();
    let rate = 1; exports.setRate = (r) => { rate = r; }; exports.scale = (x) => x * rate;
    exports.Money = class { constructor(n) { this.n = n; } text() { return '$' + this.n; } };
    const tags = new WeakMap(); exports.tag = (o, t) => tags.set(o, t); exports.tagOf = (o) => tags.get(o);
    exports.wrap = (f) => (x) => f(x);
    exports.Bag = class { #items = []; add(x) { this.#items.push(x); return this; } has(x) { return this.#items.includes(x); } };`,
  );
  box.write(
    'lib.ts',
    `export enum Size { Small, Large }
export const limits = new Map<string, number>();
export function sizeOf(n: number): string {
  if (n === limits.get('fails'))
    throw new RangeError('no size for ' + n);
  return Size[Number(n > (limits.get('small') ?? 0))];
}`,
  );
  box.write(
    'job.ts',
    `${IMPORTS}
    import { Bag, pad } from 'padder';
    import * as lib from './lib.js';
    const lucky = new Bag().add(3);
    const busy = col('k').gt(0);
    export default defineJob({ args: { small: 2, fails: -1 } }, ({ table, session, args }) => {
      console.log('building');
      lib.limits.set('small', args.small).set('fails', args.fails);
      const label = udf('label', ['INTEGER'], 'VARCHAR', (k) => {
        if (k === args.fails || k === 6) console.log('seen', k);
        return lib.sizeOf(k) + pad(k) + (lucky.has(k) ? '!' : '');
      });
      const keys = session.createDataFrame([1, 2, 3, 6].map((k) => ({ k })));
      return table('T').filter(busy).join(keys, { on: 'k' }).groupBy(label('k').as('label')).agg({ n: count() });
    });`,
  );
});

const dovetail = (...args) => box.cli([...args, ...box.tableFlags(), '--workers', '1', '--format', 'csv']);
const rowsOf = (stdout) =>
  stdout
    .trim()
    .split('\n')
    .slice(1)
    .map((line) => line.split(','));
const labels = (small) =>
  box.expected(`SELECT if(k > ${small}, 'Large', 'Small') || '00' || k || if(k = 3, '!', ''), count(*)
    FROM t WHERE k IN (1, 2, 3, 6) GROUP BY k`);
const scratch = (...names) => box.path('.dovetail', 'scratch', ...names);
const codeOf = (job) =>
  scratch(
    job,
    fs.readdirSync(scratch(job)).find((name) => name.startsWith('code-')),
  );

test('runs with its arguments, modules and packages, and logs to stderr', async () => {
  const { stdout, stderr } = await dovetail('run', 'job.ts', '--arg', 'small=1');
  expect(stderr.match(/building/g), stderr).toHaveLength(1);
  expect(stderr).toContain('seen 6');
  expectRows(rowsOf(stdout), await labels(1));
  expect(fs.readdirSync(scratch())).toEqual([]);
});

test('is planned, and then runs in other processes without its files', async () => {
  expect((await dovetail('explain', 'job.ts')).stdout).toMatch(/label\(/);
  box.write('copy.ts', fs.readFileSync(box.path('job.ts')));
  const job = (await dovetail('plan', 'copy.ts')).stdout.trim();
  fs.rmSync(box.path('copy.ts'));
  expect(fs.statSync(codeOf(job)).size).toBeLessThan(20_000);
  expect((await box.cli(['step', job])).code).toBe(0);
  expectRows(rowsOf((await box.cli(['resume', job])).stdout), await labels(2));
  await box.cli(['clean', job]);
  expect(fs.readdirSync(scratch())).toEqual([]);
});

test('code that has changed in the store does not run', async () => {
  const job = (await dovetail('plan', 'job.ts')).stdout.trim();
  fs.writeFileSync(codeOf(job), fs.readFileSync(codeOf(job), 'utf8').replace('Large', 'Other'));
  const { code, stderr } = await box.cli(['resume', job]);
  expect([code, stderr]).toEqual([2, expect.stringContaining('was changed after the job was planned')]);
});

// One row, and so one task, has the key that fails.
test('an error names the function and its line, and is not retried', async () => {
  const job = (await dovetail('plan', 'job.ts', '--arg', 'fails=1')).stdout.trim();
  const { code, stdout, stderr } = await box.cli(['resume', job]);
  expect([code, stdout]).toEqual([2, '']);
  expect(stderr).toContain('error: the function "label" failed at lib.ts:5: RangeError: no size for 1\n');
  expect(stderr.match(/seen 1/g)).toHaveLength(1);
});

test('a job may print for itself, and find the files beside its source', async () => {
  box.write('sub/n.txt', '4');
  box.write(
    'sub/own.ts',
    `${IMPORTS} import fs from 'node:fs';
    const n: number = Number(await fs.promises.readFile(new URL('n.txt', import.meta.url), 'utf8'));
    export default defineJob(({ session, args }) =>
      session.sql('FROM t LIMIT 1').select(udf('f', [], 'VARCHAR', () => args.word.repeat(n))()).show());`,
  );
  expect((await dovetail('run', 'sub/own.ts', '--arg', 'word=a=')).stdout).toContain('a=a=a=a=');
});

test('what the job has done to a package, a global and the environment reaches the workers', async () => {
  box.write(
    'state.ts',
    `${IMPORTS} import { Bag, Money, scale, setRate, wrap } from 'padder';
    globalThis.UNIT = 'a';
    let n = 0;
    const [plus, format, bag] = [wrap((k) => k + n), new Intl.NumberFormat('de'), new Bag().add(1)];
    class Rates { static #rate = 1; static set(r) { Rates.#rate = r; } static get rate() { return Rates.#rate; } }
    export default defineJob(({ session }) => {
      [n, globalThis.UNIT, process.env.SIZE] = [5, 'b', 'c'];
      setRate(1000);
      Rates.set(7);
      Money.prototype.text = function () { return 'E' + this.n; };
      const all = () => [plus(1), format.format(scale(2)), bag.has(1), new Money(3).text(), Rates.rate, UNIT, process.env.SIZE];
      return session.range(1).select(udf('f', [], 'VARCHAR', () => all().join(' '))());
    });`,
  );
  const { stdout, stderr } = await dovetail('run', 'state.ts');
  expect(rowsOf(stdout), stderr).toEqual([['6 2.000 true E3 7 b c']]);
});

test('an object that a package knows by its identity is still known in a worker', async () => {
  const source = `${IMPORTS} import { tag, tagOf } from 'padder'; const mine = {}; tag(mine, 'known');
    export default defineJob(({ session }) => session.range(1).select(udf('f', [], 'VARCHAR', () => tagOf(mine))()));`;
  const { stdout, stderr } = await dovetail('run', box.write('tags.ts', source));
  expect(rowsOf(stdout), stderr).toEqual([['known']]);
});

const job = (body) => `export default defineJob(async ({ table }) => {\n${body} });`;
const BAG = "import { Bag } from 'padder'; const bag = new Bag();";
const HAS = "return table('t').filter(udf('has', ['INT'], 'BOOLEAN', (k) => bag.has(k))('k'))";

test.each([
  ['run', 'const = 1', /cannot bundle bad.ts: bad.ts:2: /],
  ['run', 'export default 1', /defines no job/],
  ['run', job('null.x'), /the job failed at bad.ts:3: TypeError/],
  ['run', job("return table('u')"), /bad.ts:3: unknown table "u".*add --table u=PATH/],
  ['run', job('return 1'), /returns no DataFrame/],
  ['run', BAG + job(`bag.add(1); ${HAS}`), /"has" uses "bag", which the workers must make afresh/],
  [
    'run',
    `let n = 0; const bag = new (class { #k = 0; has(k) { return k > n } })();${job(`n = 1; ${HAS}`)}`,
    /"has" uses "bag".*its variable "n"/,
  ],
  ['run', BAG + job(`const own = new Bag(); ${HAS.replace('bag', 'own')}`), /"has" uses "own".*top-level variable/],
  [
    'run',
    job("const some = table('t').filter('k > 1');\nconst wrong = some.select('kk');\nreturn wrong.limit(1)"),
    /^error: bad.ts:4: [^\n]*"kk"[^\n]*\n$/,
  ],
  [
    'run',
    job("\ntable('t').write.csv('never')"),
    /^error: bad.ts:4: an action was still running.*"await" before it\n$/,
  ],
  [
    'run',
    job("const rows = table('t').collect();\nrows.map(String)"),
    /^error: .*bad.ts:4: TypeError.*action at bad.ts:3.*"await"\n$/,
  ],
  [
    'run',
    job("table('t').select('kk').count();\nawait new Promise((r) => setTimeout(r, 60_000).unref())"),
    /^error: bad.ts:3: .*"kk".*missing "await"\n$/,
  ],
  ['run', job("table('t').limit(1)"), /neither returns a DataFrame nor writes one; return the frame of bad.ts:3/],
  ['plan', job("return table('t').limit(await table('t').count())"), /runs an action/],
  ['sql', '', /use "dovetail run"/],
])('%s refuses: %s', async (command, source, message) => {
  box.write('bad.ts', `${IMPORTS}\n${source}`);
  expect(await dovetail(command, 'bad.ts')).toEqual({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
});

test.each([
  ['smal=1', /no argument "smal"; did you mean "small"/],
  ['small=x', /give a number/],
  ['small', /NAME=VALUE/],
])('refuses --arg %s', async (arg, message) => {
  expect(await dovetail('run', 'job.ts', '--arg', arg)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(message),
  });
});

test('an incremental run reads its batch through a cache, and not the whole table', async () => {
  const job = `${IMPORTS} export default defineJob(({ table }) => table('e').union(table('e').cache()));`;
  const flags = '--table e=arriving --incremental e --checkpoint checkpoint --out twice'.split(' ');
  for (const n of [1, 2]) {
    box.write(`arriving/${n}.csv`, `n\n${n}\n`);
    const { code, stderr } = await box.cli(['run', box.write('twice.ts', job), ...flags]);
    expect(code, stderr).toBe(0);
  }
  const { rows } = await box.expected(`FROM '${box.path('twice')}/*.parquet' ORDER BY n`);
  expect(rows.flat()).toEqual(['1', '1', '2', '2']);
});
