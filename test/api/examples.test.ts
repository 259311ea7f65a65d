// What an editor shows of the library: each function and method has a sentence and an example that compiles.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { expect, test } from 'vitest';
import * as library from '../../dist/src/index.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();

/** Every declaration that the library's types hold, with its comment. */
function declarations() {
  const entry = 'dist/src/index.d.ts';
  const compilerOptions = { module: 'NodeNext', target: 'ES2022', types: [], skipLibCheck: true };
  const configObject = {
    projectFolder: path.resolve('.'),
    mainEntryPointFilePath: path.resolve(entry),
    compiler: { overrideTsconfig: { compilerOptions, files: [entry] } },
    docModel: { enabled: true, apiJsonFilePath: box.path('api.json'), includeForgottenExports: true },
  };
  const config = ExtractorConfig.prepare({ configObject, packageJsonFullPath: path.resolve('package.json') });
  Extractor.invoke(config, { messageCallback: (message) => Object.assign(message, { handled: true }) });
  const within = (item) => [item, ...(item.members ?? []).flatMap(within)];
  return within(JSON.parse(fs.readFileSync(box.path('api.json'), 'utf8')));
}

const examples = fs
  .readdirSync('dist/src/api', { recursive: true })
  .filter((file) => file.endsWith('.d.ts'))
  .flatMap((file) => [...fs.readFileSync(`dist/src/api/${file}`, 'utf8').matchAll(/@example(.*?)(?=@example|\*\/)/gs)])
  .map(([, code]) =>
    code
      .replace(/^ *\* ?/gm, '')
      .replace(/```(ts)?/g, '')
      .trim(),
  );

test('every function and method has a sentence and an example', () => {
  const isCallable = ({ kind, name }) => /^(Function|Method)$/.test(kind) || (kind === 'Variable' && name in library);
  const callable = declarations().filter(isCallable);
  const bare = callable.filter(
    ({ docComment }) => !/^\/\*\*\s+\* [^@].*\..*@example\s+(\*\s+)*[^*\s]/s.test(docComment),
  );
  expect(bare.map(({ canonicalReference }) => canonicalReference)).toEqual([]);
  expect(callable.length).toBeGreaterThan(200);
});

test('the examples compile', () => {
  fs.mkdirSync(box.path('node_modules'));
  fs.symlinkSync(path.resolve('.'), box.path('node_modules/dovetail-join'));
  const start = `import { ${Object.keys(library)}, type DataFrame } from 'dovetail-join';
    declare const session: Session, orders: DataFrame, users: DataFrame;`;
  box.write(
    'examples.mts',
    [start, ...examples.map((code) => `{\n${code.replace(/^export (default )?/gm, '')}\n}`)].join('\n'),
  );
  const compilerOptions = { strict: true, module: 'NodeNext', target: 'ES2022', types: [], noEmit: true };
  box.write('tsconfig.json', JSON.stringify({ compilerOptions, files: ['examples.mts'] }));
  const { stdout, status } = spawnSync(process.execPath, [path.resolve('node_modules/typescript/bin/tsc')], {
    cwd: box.dir,
    encoding: 'utf8',
  });
  const lines = fs.readFileSync(box.path('examples.mts'), 'utf8').split('\n');
  expect(stdout.replace(/^examples.mts\((\d+),\d+\)/gm, (_, line) => lines[line - 1])).toBe('');
  expect(status).toBe(0);
});

test.each(['duckdb', 'spark'])(
  'the examples that make a frame are sound queries in the dialect %s',
  async (dialect) => {
    const session = new library.Session({ store: box.root, workers: 1, dialect });
    const orders = session.createDataFrame([{ id: 1, status: 'paid' }], {
      id: 'BIGINT',
      user: 'INTEGER',
      total: 'DOUBLE',
      day: 'DATE',
      placed: 'TIMESTAMP',
      status: 'VARCHAR',
      payload: 'VARCHAR',
      tags: 'VARCHAR[]',
      attributes: 'MAP(VARCHAR, VARCHAR)',
      address: 'STRUCT(city VARCHAR)',
    });
    const users = session.createDataFrame([], { user: 'INTEGER', name: 'VARCHAR', age: 'INTEGER' });
    const scope = { ...library, orders, users };
    const frames = examples.filter(
      (code) => /^(orders|users)\.(?!create|typed).*\)$/.test(code) && !code.includes('inputFileName'),
    );
    const failures = [];
    for (const code of frames) {
      const frame = new Function(...Object.keys(scope), `return ${code}`)(...Object.values(scope));
      await frame.schema().catch((error) => failures.push(`${code}: ${error.message}`));
    }
    await session.close();
    expect(failures).toEqual([]);
    expect(frames.length).toBeGreaterThan(150);
  },
);
