import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { checkPortIsFree } from '../../local/minio-server.js';
import { useSandbox } from '../support/sandbox.js';
import { minioBinary, OTHER_ENDPOINT } from './s3-server.js';
import { freePort } from './tools.js';

const box = useSandbox();

// A hook has the time that a first build takes.
beforeAll(() => void (OTHER_ENDPOINT || minioBinary()));

function minioPath() {
  const binary = minioBinary();
  const candidates = process.env.PATH.split(path.delimiter).map((folder) => path.resolve(folder, binary));
  return candidates.find((file) => fs.existsSync(file));
}

/** Starts the script in a process group of its own, as a terminal would, and waits for the command that it prints. */
async function start(PATH, port) {
  const args = ['dist/local/minio.js', '--port', String(port), '--folder', box.path('minio')];
  const child = spawn(process.execPath, args, { env: { ...process.env, PATH }, detached: true });
  onTestFinished(() => void child.kill());
  const ended = Promise.all([once(child, 'exit'), child.stderr.toArray()]).then(([[code], said]) => ({
    code,
    stderr: said.join(''),
  }));
  const first = await Promise.race([once(child.stdout, 'data'), ended]);
  expect(first).toBeInstanceOf(Array);
  return { command: String(first), ended, pressCtrlC: () => process.kill(-child.pid, 'SIGINT') };
}

test.skipIf(OTHER_ENDPOINT)('the printed command works when pasted, and Ctrl-C stops the server', async () => {
  const port = await freePort();
  const { command, ended, pressCtrlC } = await start(path.dirname(minioPath()), port);
  const env = { ...process.env, AWS_PROFILE: 'production', AWS_SESSION_TOKEN: 'for-aws', AWS_REGION: 'eu-west-1' };
  const { stdout, stderr } = await promisify(execFile)('sh', ['-c', command], { env });
  const data = 'node_modules/vega-datasets/data';
  const { rows } = await box.expected(`
    SELECT state, count(*) FROM '${data}/flights-3m.parquet' f JOIN '${data}/airports.csv' a ON f.origin = a.iata
    GROUP BY state ORDER BY 2 DESC LIMIT 5`);
  expect(stdout).toMatch(new RegExp(rows.flat().join('\\W+')));
  expect(stderr).not.toMatch(/warn/i);
  pressCtrlC();
  expect(await ended).toMatchObject({ code: 0 });
  await checkPortIsFree(port);

  const again = await start(path.dirname(minioPath()), port);
  again.pressCtrlC();
  expect(await again.ended).toMatchObject({ code: 0 });
});

test.skipIf(OTHER_ENDPOINT)('with only docker, here a stand-in, compose is brought up and down', async () => {
  const docker = box.write(
    'bin/docker',
    `#!/bin/sh
    echo "$*" >> '${box.path('calls')}'
    [ "$4" = up ] || exit 0
    exec '${minioPath()}' server '${box.path('volume')}' --certs-dir '${box.path('certs')}' --address "127.0.0.1:$DOVETAIL_MINIO_PORT"`,
  );
  fs.chmodSync(docker, 0o755);
  const { ended, pressCtrlC } = await start(box.path('bin'), await freePort());
  pressCtrlC();
  expect(await ended).toMatchObject({ code: 0 });
  const compose = `compose --file ${path.resolve('local/compose.yaml')}`;
  const calls = fs.readFileSync(box.path('calls'), 'utf8').trim().split('\n');
  expect(calls).toEqual(['compose version', `${compose} up --abort-on-container-exit`, `${compose} down`]);
  expect(fs.readdirSync(box.path('volume/data')).sort()).toEqual(['airports.csv', 'flights.parquet']);
});
