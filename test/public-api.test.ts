// What is in these snapshots is a promise. CONTRIBUTING.md says how to add to them.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { expect, test } from 'vitest';
import { BIN, useSandbox } from './support/sandbox.js';

const box = useSandbox();

test.each([
  ['library', 'dist/src/index.d.ts'],
  ['cdk', 'dist/infra/index.d.ts'],
])('the types of the %s are as released', async (name, entry) => {
  const compilerOptions = { module: 'NodeNext', target: 'ES2022', types: [], skipLibCheck: true };
  const config = ExtractorConfig.prepare({
    configObject: {
      projectFolder: path.resolve('.'),
      mainEntryPointFilePath: path.resolve(entry),
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: box.dir,
        reportTempFolder: box.path('new'),
        includeForgottenExports: true,
      },
    },
    packageJsonFullPath: path.resolve('package.json'),
  });
  const messageCallback = (message) => Object.assign(message, { handled: true });
  Extractor.invoke(config, { localBuild: true, messageCallback });
  const [, declared] = /```ts\n(.*)```/s.exec(fs.readFileSync(box.path(`${name}.api.md`), 'utf8'));
  const lines = declared.split('\n').filter((line) => !/^\s*(\/\/|$)/.test(line));
  await expect(`${lines.join('\n')}\n`).toMatchFileSnapshot(`public-api/${name}.txt`);
});

test('the commands and their flags are as released', async () => {
  const help = (...args) => execFileSync(process.execPath, [BIN, ...args, '--help'], { encoding: 'utf8' });
  const commands = [...help().matchAll(/^ {2}(\w+) \[options\] ?(\S*)/gm)].map(([, name, argument]) => {
    const flags = help(name).match(/^ {2}(-\w, )?--[\w-]+( <\S+>)?/gm);
    return [`${name} ${argument}`.trim(), ...flags.sort()].join('\n');
  });
  await expect(`${commands.join('\n')}\n`).toMatchFileSnapshot('public-api/commands.txt');
});
