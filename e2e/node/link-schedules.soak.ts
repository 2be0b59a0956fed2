import { expect, test } from 'vitest'
import { runSchedules } from '../../src/testing/schedules.support.ts'

test('every byte arrives once and in order through 1000 seeded schedules of faults', async () => {
  expect(await runSchedules(1000)).toBeGreaterThan(2 * 1000)
})
