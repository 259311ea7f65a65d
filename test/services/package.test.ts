// The package as a user gets it, installed outside the checkout.
import fs from 'node:fs';
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { blocksOf, follow, saveFiles } from '../support/manual.js';
import { useSandbox } from '../support/sandbox.js';
import { definitionsOf, resourcesOf } from '../support/template.js';
import { PROJECT, run, succeed } from './ministack.js';

const box = useSandbox();
const QUIETLY = ['--no-audit', '--no-fund', '--prefer-offline', '--loglevel=error'];

const PROGRAM = `import { col, Session, udf } from 'dovetail-join';
const session = new Session();
const twice = udf('twice', ['INTEGER'], 'INTEGER', (n) => n * 2);
const rows = await session.createDataFrame([{ n: 21 }], { n: 'INTEGER' }).withColumn('m', twice(col('n'))).collect();
const answer: number | null | undefined = rows[0]?.m;
console.log(answer);
await session.close();`;

/** A real shell with the real `npx`, which may not fetch a command that the project lacks. */
const shell = (script, cwd) =>
  run('bash', ['-ec', script], {
    cwd,
    env: { npm_config_yes: 'false', npm_config_audit: 'false', npm_config_prefer_offline: 'true' },
  });

const INSTALLERS = {
  async "the README's commands"(cwd) {
    const [{ code }] = blocksOf('README.md', 'Install');
    fs.symlinkSync(PROJECT, box.path('dovetail'));
    await succeed(shell(code, cwd));
  },
  /** A repository of the working tree, so that what is not yet committed is tested too. */
  async 'a git URL'(cwd) {
    const repository = box.path('repository.git');
    await succeed(run('git', ['init', '--quiet', '--bare', repository]));
    const git = (...args) => succeed(run('git', ['--git-dir', repository, '--work-tree', PROJECT, ...args]));
    await git('add', '--all');
    await git(
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@localhost',
      '-c',
      'commit.gpgsign=false',
      'commit',
      '-qm',
      'test',
    );
    await succeed(run('npm', ['install', ...QUIETLY, `git+file://${repository}`], { cwd }));
  },
};

describe.each(Object.keys(INSTALLERS))('installed by %s', (way) => {
  let cwd;
  const inProject = (file, args, env) => succeed(run(file, args, { cwd, env }));
  const write = (name, text) => fs.writeFileSync(path.join(cwd, name), text);

  beforeAll(async () => {
    cwd = fs.mkdtempSync(box.path('user-'));
    write('package.json', '{ "type": "module", "private": true }');
    await INSTALLERS[way](cwd);
  });

  test('it holds only the product, and brings no CDK', () => {
    const files = fs.readdirSync(path.join(cwd, 'node_modules/dovetail-join'), { recursive: true });
    const isProduct =
      /^(LICENSE|README\.md|package\.json|dist(\/(bin|src|functions|local|infra)(\/[\w/-]+(\.c?js|\.d\.ts|\.txt)?)?)?)$/;
    expect(files.filter((file) => !isProduct.test(file))).toEqual([]);
    expect(fs.readdirSync(path.join(cwd, 'node_modules')).filter((name) => /cdk|vega|vitest/.test(name))).toEqual([]);
  });

  test('the command runs', async () => {
    write('t.csv', 'k,v\n1,2\n1,3\n');
    const args = ['sql', 'SELECT sum(a.v) AS v FROM t a JOIN t b USING (k)', '--table', 't=t.csv', '--join', 'merge'];
    expect(await inProject('node_modules/.bin/dovetail', [...args, '--report', 'r.html'])).toBe(' v\n──\n10\n');
  });

  test('the quick start and getting started print what they show', async () => {
    await follow(blocksOf('README.md', 'Quick start'), cwd, shell);
    expect(fs.readdirSync(path.join(cwd, 'revenue'))).toContain('_SUCCESS');
    const sections = ['Query some files', 'Write a job file', 'Use it from a program'];
    await follow(blocksOf('docs/getting-started.md', ...sections), cwd, shell);
  });

  test('a program compiles against its types, and runs', async () => {
    write('program.ts', PROGRAM);
    const tsc = path.join(PROJECT, 'node_modules/typescript/bin/tsc');
    await inProject(process.execPath, [tsc, '--strict', '--module', 'nodenext', '--types', '', 'program.ts']);
    expect(await inProject(process.execPath, ['program.js'])).toBe('42\n');
  });

  describe('a stack synthesizes', () => {
    beforeAll(() => {
      // Linked, since CDK takes long to unpack.
      for (const name of ['aws-cdk-lib', 'constructs'])
        fs.symlinkSync(path.join(PROJECT, 'node_modules', name), path.join(cwd, 'node_modules', name));
      write('workflow.mjs', fs.readFileSync(path.join(PROJECT, 'examples/workflow.mjs')));
      saveFiles([...blocksOf('docs/getting-started.md'), ...blocksOf('docs/recipes.md')], cwd);
    });

    /** Gives the template. */
    async function synthesize(app) {
      const out = fs.mkdtempSync(path.join(cwd, 'out-'));
      await inProject(process.execPath, [app], { CDK_OUTDIR: out, CDK_CONTEXT_JSON: '{"data": "data"}' });
      const made = fs.readdirSync(out, { recursive: true });
      for (const name of [/^asset\..*\/mapper\.mjs$/, /libduckdb\.so$/])
        expect(made).toContainEqual(expect.stringMatching(name));
      return JSON.parse(
        fs.readFileSync(
          path.join(
            out,
            made.find((name) => name.endsWith('.template.json')),
          ),
          'utf8',
        ),
      );
    }

    test.each(['workflow.mjs', 'app.mjs'])('from %s', (app) => synthesize(app));

    test("from the recipe for a schedule, which hands the job its event's time", async () => {
      const template = await synthesize('nightly.mjs');
      const rule = resourcesOf(template, 'AWS::Events::Rule').find(({ id }) => id.startsWith('Schedule'));
      expect(rule.ScheduleExpression).toBe('cron(0 3 * * ? *)');
      expect(JSON.stringify(definitionsOf(template).at(-1).States.Daily)).toContain('"time.$":"$.time"');
    });
  });
});
