import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../services/tools.js';
import { useSandbox } from '../support/sandbox.js';

const box = useSandbox();

/** Runs `npm run minio`'s script with nothing on PATH but the sandbox's `bin`. */
function script(port, bin = 'empty') {
  const args = ['dist/local/minio.js', '--port', String(port)];
  const { status, stderr } = spawnSync(process.execPath, args, { env: { ...process.env, PATH: box.path(bin) } });
  return `${status} ${stderr}`;
}

test('with no minio, and no docker or one without Compose, it says how to get one', async () => {
  fs.chmodSync(box.write('bare/docker', '#!/bin/sh\n[ "$1" != compose ]\n'), 0o755);
  for (const bin of ['empty', 'bare']) {
    expect(script(await freePort(), bin)).toMatch(/^2 error: neither minio nor docker compose is on PATH; install/);
  }
});

test('a port that is taken, or is no port, is refused', async () => {
  const server = net.createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  expect(script(server.address().port)).toMatch(/^2 error: port \d+ is in use; choose another/);
  expect(script('http')).toMatch(/^2 error: "http" is not a port/);
});

test('if docker cannot start the server, its own words are shown', async () => {
  fs.chmodSync(
    box.write('bin/docker', '#!/bin/sh\n[ "$2" = version ] && exit 0\necho "no daemon is running" >&2\nexit 1\n'),
    0o755,
  );
  expect(script(await freePort(), 'bin')).toMatch(/^1 .*docker ended before MinIO was ready:\nno daemon is running/s);
});
