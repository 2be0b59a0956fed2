import { expect, test } from 'vitest'
import { runSchedule, runSchedules } from '../../src/testing/schedules.support.ts'

test('every byte arrives once and in order through 10 seeded schedules of faults', async () => {
  expect(await runSchedules(10)).toBeGreaterThan(2 * 10)
})

test.each([
  ['a path that is heard once in a long stall', 229],
  ['an outage that ends just before the deadline', 432],
])('a new stream does not time out over %s', async (_name, seed) => {
  expect(await runSchedule(seed)).toBeGreaterThan(0)
})
