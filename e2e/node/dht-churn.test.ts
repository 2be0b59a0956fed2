import { expect, test } from 'vitest'
import { benchDht } from '../../bench/dht.ts'

test('with a fifth of 40 nodes gone, every live peer is found', async () => {
  const [, afterChurn] = await benchDht({ sizes: [40], lookups: 20 })
  expect(afterChurn).toMatchObject({ nodes: 40, gone: 8, found: 20 })
}, 180_000)
