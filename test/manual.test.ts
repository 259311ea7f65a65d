// The manual's examples, as printed. services/package.test.ts installs the package, and synthesizes the CDK apps.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { blocksOf, follow, saveFiles } from './support/manual.js';
import { useSandbox } from './support/sandbox.js';

const box = useSandbox();

function newProject() {
  const cwd = fs.mkdtempSync(box.path('project-'));
  fs.mkdirSync(path.join(cwd, 'node_modules'));
  fs.symlinkSync(path.resolve('.'), path.join(cwd, 'node_modules/dovetail-join'));
  fs.symlinkSync(path.resolve('node_modules/@types'), path.join(cwd, 'node_modules/@types'));
  fs.writeFileSync(path.join(cwd, 'package.json'), '{ "type": "module" }');
  return cwd;
}

async function node(cwd, ...args) {
  const running = promisify(execFile)(process.execPath, args, { cwd });
  // The compiler and the test runner explain a failure on stdout, which the error's message lacks.
  return (await running.catch((error) => expect.fail(error.message + error.stdout))).stdout;
}

function compile(cwd) {
  const flags = ['--strict', '--module', 'nodenext', '--types', 'node', '--skipLibCheck'];
  const files = fs.readdirSync(cwd).filter((name) => name.endsWith('.ts'));
  return node(cwd, path.resolve('node_modules/typescript/bin/tsc'), ...flags, ...files);
}

test("the README's quick start prints what it shows, and its job file compiles, as does that of getting started", async () => {
  const cwd = newProject();
  await follow(blocksOf('README.md', 'Quick start'), cwd);
  expect((await box.expected(`FROM '${cwd}/revenue/*.parquet' ORDER BY region`)).rows).toEqual([
    ['north', '100'],
    ['south', '15'],
  ]);
  expect(fs.readFileSync(path.join(cwd, 'report.html'), 'utf8')).toContain('broadcast join');
  saveFiles(blocksOf('docs/getting-started.md'), cwd);
  await compile(cwd);
});

test('the recipes compile, print what the page shows, and pass their own test', async () => {
  const blocks = blocksOf('docs/recipes.md');
  const joined = (wanted) =>
    blocks.flatMap(({ language, file, code }) => (language === wanted && !file ? [code] : [])).join('');
  const cwd = newProject();
  saveFiles([...blocks, { file: 'recipes.ts', code: joined('ts') }], cwd);
  await compile(cwd);
  expect(await node(cwd, 'recipes.js')).toBe(joined('text'));
  expect(await node(cwd, '--test', '--test-reporter=tap', 'daily.test.js')).toContain('ok 1 - sums the orders');
});

test('every link between the documents leads to a file and a heading', () => {
  const pages = ['README.md', 'CONTRIBUTING.md', ...fs.readdirSync('docs').map((name) => `docs/${name}`)];
  const anchorsOf = (file) =>
    [...fs.readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  for (const page of pages.filter((name) => name.endsWith('.md'))) {
    for (const [, file, anchor] of fs.readFileSync(page, 'utf8').matchAll(/\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)/g)) {
      const target = file ? path.join(path.dirname(page), file) : page;
      expect(fs.existsSync(target), `${page}: ${file}`).toBe(true);
      if (anchor) expect(anchorsOf(target), page).toContain(anchor);
    }
    if (page.startsWith('docs/')) expect(fs.readFileSync('README.md', 'utf8')).toContain(`[${page}]`);
  }
});
