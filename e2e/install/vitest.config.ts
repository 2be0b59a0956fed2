import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['e2e/install/*.test.ts'],
    reporters: 'verbose',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    expect: { poll: { timeout: 30_000 } },
  },
})
