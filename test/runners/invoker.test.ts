import { afterEach, expect, test } from 'vitest';
import { LocalInvoker } from '../../dist/local/invoker.js';

const runtime = new URL('../support/fake-runtime.mjs', import.meta.url);
const LIMIT = 6 * 2 ** 20;
let invoker;

const start = (options) => {
  invoker = new LocalInvoker({ workers: 2, workerMemory: 512 * 2 ** 20, ...options });
};
afterEach(() => invoker.close());

test('calls share a pool of warm processes, which end with it', async () => {
  start({ runtime });
  const replies = await Promise.all(Array.from({ length: 10 }, () => invoker.invoke('mapper', {})));
  const pids = new Set(replies.map(({ pid }) => pid));
  expect(pids.size).toBe(2);
  await invoker.close();
  for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow(/ESRCH/);
});

test("Lambda's payload limit holds both ways", async () => {
  start({ runtime });
  await expect(invoker.invoke('mapper', { big: 'x'.repeat(LIMIT) })).rejects.toMatchObject({
    name: 'RequestEntityTooLargeException',
  });
  await expect(invoker.invoke('mapper', { size: LIMIT })).rejects.toMatchObject({
    name: 'Function.ResponseSizeTooLarge',
  });
});

test('a call that overruns is ended', async () => {
  start({ runtime, timeoutMs: 200 });
  await expect(invoker.invoke('mapper', { act: 'hang' })).rejects.toMatchObject({ name: 'Sandbox.Timedout' });
});

test('a process that dies is replaced', async () => {
  start({ runtime, workers: 1 });
  await expect(invoker.invoke('mapper', { act: 'crash' })).rejects.toMatchObject({ name: 'Runtime.ExitError' });
  expect(await invoker.invoke('mapper', {})).toHaveProperty('pid');
});

test('the real handlers check their events', async () => {
  start({});
  await expect(invoker.invoke('reducer', { job: '../x' })).rejects.toMatchObject({
    code: 'BAD_OPTION',
    message: expect.stringContaining('job'),
  });
  await expect(invoker.invoke('coordinator', { version: '0.0.0' })).rejects.toMatchObject({ code: 'VERSION_MISMATCH' });
});
