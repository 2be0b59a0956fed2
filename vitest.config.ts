import { defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    include: process.env.SOAK
      ? ['{src,e2e}/**/*.{soak,fuzz.test}.ts', 'e2e/node/compliance.test.ts']
      : ['{src,e2e/node,scripts}/**/*.test.ts'],
    testTimeout: process.env.SOAK ? 30 * 60_000 : 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    execArgv: ['--expose-gc'],
  },
})
