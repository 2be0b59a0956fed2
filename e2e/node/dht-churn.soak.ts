import { expect, test } from 'vitest'
import { benchDht, formatDht } from '../../bench/dht.ts'

test('with a fifth of 500 nodes gone, at least 99% of live peers are found', async () => {
  const rows = await benchDht()
  console.log(formatDht(rows))
  expect(rows.at(-1)).toMatchObject({ nodes: 500, gone: 100, lookups: 500 })
  for (const { found, lookups } of rows) expect(found / lookups).toBeGreaterThanOrEqual(0.99)
})
