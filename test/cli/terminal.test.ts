import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { formatDuration, formatUsd } from '../../src/common/numbers.js';
import { runAsInClone } from '../support/manual.js';
import { BIN, generate, useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const QUERY = 'SELECT k, count(*) AS n FROM t GROUP BY k ORDER BY k LIMIT 1';
const ESC = '\u001b';
const sql = (args, env) => box.cli(['sql', QUERY, ...box.tableFlags(), '--format', 'csv', ...args], env);

beforeAll(() => box.table('t', generate(100, 2, 'i, i % 3 AS k')));

describe('progress', () => {
  const SHUFFLED = ['--split-size', '1', '--partitions', '3'];
  /** Makes the command take its stderr for a terminal with colours. */
  const onTerminal = (env) => {
    const preload = box.write('tty.cjs', 'Object.assign(process.stderr, { isTTY: true, hasColors: () => true });');
    return sql(SHUFFLED, { NODE_OPTIONS: `--require ${preload}`, TERM: 'xterm', NO_COLOR: '', ...env });
  };

  test('in a pipe is a plain line for each stage, and a closing one', async () => {
    const { stdout, stderr } = await sql(SHUFFLED);
    expect(stdout).toBe('k,n\n0,34\n');
    expect(stderr.trimEnd().split('\n')).toEqual([
      expect.stringMatching(
        /^stage 1: 2 mappers, 100 rows in, 6 rows out \([\d.]+ K?B\), as 3 partitions by hash of k$/,
      ),
      expect.stringMatching(/^stage 2: 3 reducers, 6 rows in/),
      expect.stringMatching(/^stage 3: 1 reducer/),
      expect.stringMatching(/^job \S+ succeeded in [\d.]+ m?s: .* read, .* shuffled, about \$0\.000\d+ on AWS$/),
    ]);
  });

  test('on a terminal is redrawn in place, in colour unless NO_COLOR is set', async () => {
    const [{ stderr }, plain] = await Promise.all([onTerminal(), onTerminal({ NO_COLOR: '1' })]);
    expect(stderr).toMatch(/stage 1: 0 of 2 mappers[^\n]*\r/);
    expect(stderr).toContain(`${ESC}[J${ESC}[32m✓`);
    expect(stderr.match(/\n/g)).toHaveLength(4);
    expect(plain.stderr).toContain('✓ stage 1: 2 mappers');
    expect(plain.stderr).not.toMatch(/\[\d+m/);
  });

  test('has a line for each of the stages that run at once', async () => {
    const union = 'SELECT k FROM t GROUP BY k UNION ALL SELECT i FROM t GROUP BY i';
    const { stderr } = await box.cli(['sql', union, ...box.tableFlags(), ...SHUFFLED]);
    expect(stderr.match(/^stage \d: \d \w+/gm).sort()).toEqual([
      'stage 1: 2 mappers',
      'stage 2: 2 mappers',
      expect.stringMatching(/^stage 3: \d reducers/),
    ]);
  });

  test('is left out by --quiet, and errors are not', async () => {
    expect(await sql(['--quiet'])).toEqual({ code: 0, stdout: 'k,n\n0,34\n', stderr: '' });
    const failed = await box.cli(['sql', "SELECT (i || 'x')::INT FROM t", ...box.tableFlags(), '-q']);
    expect(failed).toMatchObject({ code: 2, stderr: expect.stringMatching(/^error: .*\n$/) });
  });

  test('ends quietly when its pipe is closed', async () => {
    const script =
      'dovetail sql "FROM range(3000000)" -q --format csv | head -n 1; dovetail sql "FROM range(3000000)" 2>&1 | true';
    expect(await runAsInClone(script, box.dir)).toEqual({ code: 0, stdout: 'range\n', stderr: '' });
    expect(fs.readdirSync(box.path('.dovetail/scratch'))).toEqual([]);
  });

  test('comes with the logs of the handlers under DOVETAIL_DEBUG', async () => {
    const { stderr } = await sql(['-q'], { DOVETAIL_DEBUG: '1' });
    expect(JSON.parse(stderr.split('\n')[0])).toMatchObject({ message: 'task started', stage: 1, task: 0 });
  });

  test('rounds times and sums', () => {
    expect([40.2, 999.7, 59_990, 725_000].map(formatDuration)).toEqual(['40 ms', '1.0 s', '1 min 0 s', '12 min 5 s']);
    expect([0, 0.000244, 0.25, 1234.5].map(formatUsd)).toEqual(['$0.00', '$0.00024', '$0.25', '$1234.50']);
  });
});

describe("a job file's own actions", () => {
  const run = (name, body, ...flags) => {
    box.write(
      name,
      `import { col, defineJob, udf } from 'dovetail-join'; export default defineJob(async ({ table }) => { ${body} });`,
    );
    return box.cli(['run', name, ...box.tableFlags(), ...flags]);
  };
  const calling = (code) =>
    `await table('t').withColumn('x', udf('f', ['BIGINT'], 'BIGINT', () => ${code})(col('i'))).collect();`;

  test('each get a closing line, and are added up', async () => {
    const { stderr } = await run(
      'two.ts',
      "await table('t').count(); await table('t').collect();",
      '--report',
      'two.html',
    );
    expect(stderr.match(/^job .* succeeded in /gm)).toHaveLength(2);
    expect(stderr).toMatch(/\nall 2 jobs in .* on AWS\n$/);
    expect(fs.readFileSync(box.path('two.html'), 'utf8')).toContain('state succeeded');
  });

  test('obey --attempts, and are reported on when a function ends its worker', async () => {
    const { code, stderr } = await run(
      'exit.ts',
      calling('process.exit(3)'),
      '--attempts',
      '1',
      '--report',
      'exit.html',
    );
    expect([code, stderr]).toEqual([1, expect.stringMatching(/failed on attempt 1: .*process\.exit\(3\)/)]);
    expect(fs.readFileSync(box.path('exit.html'), 'utf8')).toContain('state failed');
  });

  test('are cancelled by Ctrl-C', async () => {
    const interrupt = "{ process.kill(process.ppid, 'SIGINT'); for (;;); }";
    const { code, stderr } = await run('stop.ts', calling(interrupt), '--store', 'stopped');
    expect([code, stderr]).toEqual([130, expect.stringContaining('was cancelled')]);
    expect(fs.readdirSync(box.path('stopped/scratch'))).toEqual([]);
  });
});

test.runIf(fs.existsSync('/dev/full'))('a result that cannot be written fails the command', async () => {
  expect(await runAsInClone('dovetail explain "SELECT 1" >/dev/full', box.dir)).toMatchObject({ code: 1 });
});

describe('settings', () => {
  const partitionsIn = async (args, env) => {
    const { stdout, stderr } = await box.cli(['explain', QUERY, ...box.tableFlags(), ...args], env);
    return /writing (\d+) partitions/.exec(stdout)?.[1] ?? stderr;
  };

  test('come from flags, then the environment, then the config file', async () => {
    const config = ['--config', box.write('conf/a.json', '\uFEFF{ "partitions": 3, "splitSize": "1KB" }')];
    const env = { DOVETAIL_PARTITIONS: '5' };
    const found = [
      partitionsIn([...config, '--partitions', '7'], env),
      partitionsIn(config, env),
      partitionsIn(config, { DOVETAIL_PARTITIONS: '' }),
    ];
    expect(await Promise.all(found)).toEqual(['7', '5', '3']);
  });

  test('are found in the current folder, and a path is taken from the file', async () => {
    box.write('project/dovetail.config.json', '{ "store": "state", "quiet": true }');
    const script = '(cd project; dovetail plan "SELECT 1"); dovetail jobs --config project/dovetail.config.json';
    const [job, listed] = (await runAsInClone(script, box.dir)).stdout.split('\n');
    expect(listed).toContain(job);
    expect(fs.readdirSync(box.path('project/state/jobs'))).toEqual([job]);
  });

  test("leave a planned job's budget alone", async () => {
    const job = (await box.cli(['plan', 'SELECT 1', '--max-cost', '0'])).stdout.trim();
    expect((await box.cli(['resume', job], { DOVETAIL_MAX_COST: '5' })).stderr).toContain('budget of $0;');
  });

  test('name no deployment for a store that a flag has chosen', async () => {
    expect(await box.cli(['jobs', '--store', 'empty'], { DOVETAIL_RUNNER: 'lambda' })).toMatchObject({ code: 0 });
  });

  test.each([
    ['{ "partitons": 2 }', {}, /unknown setting "partitons"; did you mean "partitions"/],
    ['{ "mode": "overwrite" }', {}, /unknown setting "mode"; only a flag/],
    ['{ "join": "fast" }', {}, /"join" in .*bad\.json cannot be "fast".*auto, broadcast/],
    ['{ "workers": 2, }', {}, /cannot read the settings in .*bad\.json/],
    ['{}', { DOVETAIL_WORKER_MEMORY: 'lots' }, /DOVETAIL_WORKER_MEMORY cannot be "lots"/],
  ])('%s with %j is refused', async (text, env, message) => {
    const refusal = { code: 2, stderr: expect.stringMatching(message) };
    expect(await sql(['--config', box.write('bad.json', text)], env)).toMatchObject(refusal);
  });
});

test("every command's help has an example, whose flags it takes", () => {
  const help = (...args) => execFileSync(process.execPath, [BIN, ...args, '--help'], { encoding: 'utf8' });
  const commands = [...help().matchAll(/^ {2}(\w+) \[options\]/gm)].map(([, name]) => name);
  expect(commands).toHaveLength(17);
  for (const command of commands) {
    const [flags, examples] = help(command).split(/^Examples?:/m);
    expect(examples).toContain(`  dovetail ${command} `);
    for (const [flag] of examples.matchAll(/ --[\w-]+/g)) expect(flags).toContain(flag);
  }
});

test('--version is that of the package', async () => {
  expect((await box.cli(['--version'])).stdout).toBe(`${JSON.parse(fs.readFileSync('package.json')).version}\n`);
});

test("explain's estimate is near what the job then does", async () => {
  await box.table('wide', generate(200_000, 2, 'i, hash(i) % 50000 AS k, md5(i::VARCHAR)[:8] AS s'));
  const args = [
    'FROM wide a JOIN wide b USING (i)',
    ...box.tableFlags(),
    '--join',
    'hash',
    '--partitions',
    '4',
    '--out',
    'joined',
  ];
  const [, tasks, megabytes, usd] =
    /^Estimate: (\d+) tasks, ([\d.]+) MB read, .* shuffled, about \$(\S+) on AWS$/m.exec(
      (await box.cli(['explain', ...args])).stdout,
    );
  await box.cli(['sql', ...args, '--worker-memory', '1GB', '--stats', 'stats.json']);
  const { stages, totals } = JSON.parse(fs.readFileSync(box.path('stats.json')));
  expect(Number(tasks)).toBe(stages.flatMap((stage) => stage.tasks).length);
  expect(Number(megabytes)).toBeCloseTo(totals.inputBytes / 2 ** 20, 0);
  // Time is left out, as it depends on the machine.
  expect(Number(usd)).toBeGreaterThan((totals.puts * 0.005) / 1000 / 2);
  expect(Number(usd)).toBeLessThan(((totals.puts * 0.005) / 1000) * 3);
});
