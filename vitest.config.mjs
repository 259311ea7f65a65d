import { defineConfig } from 'vitest/config';

/** These replace modules or timers, change what the whole process sees or read its heap, so each gets its own. */
const ISOLATED = [
  'test/api/testing.test.ts',
  'test/cli/doctor.test.ts',
  'test/runners/state-machine.test.ts',
  'test/store/{client-faults,real-accounts}.test.ts',
  'test/worker/user-{code,state}.test.ts',
];

const shared = { setupFiles: ['test/support/no-aws.ts'], testTimeout: 120_000, hookTimeout: 120_000 };

export default defineConfig({
  test: {
    maxWorkers: '100%',
    projects: [
      // Loading the engine and warming it up takes seconds, so most files share their processes.
      {
        test: {
          ...shared,
          name: 'shared',
          isolate: false,
          include: ['test/**/*.test.ts'],
          exclude: ['test/services/**', ...ISOLATED],
        },
      },
      { test: { ...shared, name: 'isolated', include: ISOLATED } },
    ],
  },
});
