import { expect, test } from 'vitest'
import { churnStreams, connectionChurn, settledHeap } from '../support/lifetime.ts'
import { startNode, startRelay } from '../support/nodes.ts'

test.each([
  ['a durable link', startNode],
  ['plain yamux', startRelay],
])('70,000 streams open, echo and close on one connection over %s', (_name, start) =>
  churnStreams(70_000, start),
)

test('the heap levels off over 1,000 connections, with failed and aborted dials among them', async () => {
  const { run, connections } = await connectionChurn()
  const heaps = []
  for (let fifth = 0; fifth < 5; fifth++) {
    await run(200)
    connections.length = 0
    heaps.push(await settledHeap())
  }
  console.log(
    'Heap after each 200 cycles, in KiB:',
    heaps.map((bytes) => Math.round(bytes / 1024)).join(', '),
  )
  // The first cycles also compile code. One leaked connection is tens of KiB.
  expect((heaps[4] - heaps[2]) / 400).toBeLessThan(1024)
})
