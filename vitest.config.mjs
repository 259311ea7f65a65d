import { defineConfig } from 'vitest/config';

/**
 * Loading the engine and warming it up takes seconds, so these files share their processes. None of them may replace a
 * module, or change the environment, from which a process makes its S3 clients once.
 */
const SHARED = ['test/{formats,plan,sql,stages}/**/*.test.ts'];

const common = {
  setupFiles: ['test/support/no-aws.ts'],
  testTimeout: 120_000,
  hookTimeout: 120_000,
  // Workers run in the tests' own process, where their buffers would have V8 mark its large heap several times a second.
  execArgv: ['--initial-old-space-size=1024', '--min-semi-space-size=16'],
};

export default defineConfig({
  test: {
    maxWorkers: '100%',
    projects: [
      { test: { ...common, name: 'shared', isolate: false, include: SHARED } },
      {
        test: { ...common, name: 'isolated', include: ['test/**/*.test.ts'], exclude: ['test/services/**', ...SHARED] },
      },
    ],
  },
});
