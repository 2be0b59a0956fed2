import { expect, test } from 'vitest'
import { startOnline, startRelay } from '../../e2e/support/nodes.ts'

test('by default an office of 1,000 behind one address gets online and talks', async () => {
  const relay = await startRelay()
  const peers = []
  while (peers.length < 1000) {
    peers.push(...(await Promise.all(Array.from({ length: 100 }, () => startOnline(relay)))))
  }
  for (const [index, peer] of peers.entries()) await peer.ping(peers.at(index - 1).peerId)
  const metrics = await relay.metrics()
  expect(metrics).toContain('peerloom_relay_reservations 1000\n')
  expect(metrics).not.toContain('peerloom_relay_refusals_total{')
})
