import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: ['e2e/other-browsers/*.test.ts'],
    reporters: 'verbose',
    testTimeout: 120_000,
    hookTimeout: 120_000,
    fileParallelism: false,
    expect: { poll: { timeout: 30_000 } },
  },
})
