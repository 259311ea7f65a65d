import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/services/**/*.test.ts'],
    setupFiles: ['test/support/no-aws.ts'],
    // Each file starts servers and workers of its own, and spends much of its time waiting for them.
    maxWorkers: 2,
    testTimeout: 600_000,
    // The first run builds and installs the servers.
    hookTimeout: 1_800_000,
  },
});
