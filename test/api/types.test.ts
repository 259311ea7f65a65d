import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();
const project = (file) => fileURLToPath(new URL(`../../${file}`, import.meta.url));

function node(...args) {
  return new Promise((resolve) => {
    execFile(process.execPath, args, { cwd: box.dir }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

test('the type tests and the examples of docs/api.md compile with no other package, and the examples run', async () => {
  // A copy, from which none of this project's dependencies can be found.
  const installed = box.path('node_modules/dovetail-join');
  fs.cpSync(project('dist'), `${installed}/dist`, { recursive: true, filter: (file) => !file.endsWith('.js') });
  fs.copyFileSync(project('package.json'), `${installed}/package.json`);
  const examples = [...fs.readFileSync(project('docs/api.md'), 'utf8').matchAll(/^```ts\n(.*?)^```/gms)];
  box.write('manual.ts', examples.map(([, code]) => code).join('\n'));
  box.write('checks.ts', fs.readFileSync(project('test/api/types.check.ts')));
  box.write('package.json', '{ "type": "module" }');
  const compilerOptions = { strict: true, module: 'NodeNext', target: 'ES2022', types: [], declaration: true };
  box.write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['manual.ts', 'checks.ts'] }));
  expect(await node(project('node_modules/typescript/bin/tsc'))).toMatchObject({ code: 0, stdout: '' });

  fs.rmSync(installed, { recursive: true });
  fs.symlinkSync(project(''), installed);
  const run = await node('manual.js');
  expect(run).toMatchObject({ code: 0, stderr: '' });
  expect(run.stdout).toContain(/^```text\n(.*?)^```/ms.exec(fs.readFileSync(project('docs/api.md'), 'utf8'))[1]);
});
