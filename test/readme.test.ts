import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { readmeBlocks, runAsInClone } from './support/readme.js';
import { expectRows, useSandbox } from './support/sandbox.js';

const box = useSandbox();

// The other two blocks are this test's own command with `npm start`, and the one for AWS in services/aws.test.ts.
test("the README's SQL and TypeScript examples give DuckDB's rows, and the TypeScript compiles", async () => {
  fs.mkdirSync(box.path('node_modules'));
  fs.symlinkSync(path.resolve('node_modules/vega-datasets'), box.path('node_modules/vega-datasets'));
  fs.symlinkSync(path.resolve('.'), box.path('node_modules/dovetail-join'));
  box.write('job.ts', readmeBlocks('ts')[0]);
  const [, sql, job, ...others] = readmeBlocks('sh');
  expect(others).toHaveLength(1);
  const { code, stdout, stderr } = await runAsInClone(sql + job, box.dir);
  expect(code, stderr).toBe(0);

  const data = box.path('node_modules/vega-datasets/data');
  const wanted = await box.expected(
    `WITH flights AS (FROM '${data}/flights-3m.parquet'), airports AS (FROM '${data}/airports.csv') ${/"(.*)"/.exec(sql)[1]}`,
  );
  const printed = stdout.trim().split('\n').slice(2);
  expectRows(
    printed.map((line) => line.split(/ +/)),
    wanted,
  );
  expectRows((await box.expected(`FROM '${box.path('by-state')}/*.parquet'`)).rows, wanted);
  expect(fs.readFileSync(box.path('report.html'), 'utf8')).toContain('broadcast join');

  box.write('package.json', '{ "type": "module" }');
  const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--types', ''];
  execFileSync(process.execPath, [path.resolve('node_modules/typescript/bin/tsc'), ...flags, 'job.ts'], {
    cwd: box.dir,
  });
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
