import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { echo, failureOf, testNetwork } from '../../src/swarm/swarm.support.ts'
import { churnStreams, connectionChurn, settledHeap } from '../support/lifetime.ts'
import { addressOf, startNode, startOnline, startRelay } from '../support/nodes.ts'
import { startSilentPort } from '../support/silent-port.ts'

test('more streams than the limit allows at once open, echo and close on one connection', () =>
  churnStreams(2500, startNode))

test('connections are let go once they close, with failed and aborted dials among them', async () => {
  const { run, connections } = await connectionChurn()
  await run(12)
  await settledHeap()
  expect(connections).toHaveLength(24)
  // The last two may still be saying goodbye.
  expect(connections.slice(0, -2).filter((connection) => connection.deref())).toHaveLength(0)
})

test('stop() resolves within 2 s though no peer answers, rejects what is pending, and leaves no timer', async () => {
  const network = testNetwork()
  const { clock } = network
  const relay = await network.createRelay()
  const [node, peer] = [
    await network.createNode({ relays: addressOf(relay) }),
    await network.createNode({ relays: addressOf(relay) }),
  ]
  const far = await network.createNode({ listen: true })
  peer.handle('/echo', echo)
  await Promise.all([node.online(), peer.online()])
  const { stream } = await node.dialProtocol(peer.peerId, '/echo')
  network.partition(node)
  const calls = [
    stream.write(new Uint8Array(16 << 20)),
    stream.read(),
    node.ping(peer.peerId),
    node.dialProtocol(relay.peerId, '/x'),
    node.dial(addressOf(far)),
  ]
  const errors = Promise.all(calls.map(failureOf))
  await clock.advance(100)
  await clock.run(Promise.all([node.stop(), node.stop()]), { withinMs: 2000 })
  expect((await errors).map(({ code }) => code)).toEqual(calls.map(() => 'NODE_STOPPED'))
  await network.stop()
  await clock.advance(0)
  expect(clock.pending).toBe(0)
})

test('after stop() during a start, a dial and a transfer, pending calls reject and Node exits by itself', async () => {
  const relay = await startRelay()
  const peer = await startOnline(relay)
  const silent = await startSilentPort()
  onTestFinished(silent.close)
  peer.handle('/echo', echo)
  const args = [
    '--import',
    'tsx',
    'e2e/support/stop-midway.ts',
    addressOf(relay),
    addressOf(peer),
    silent.address,
  ]
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 50_000 })
  const stopped = ['write', 'read', 'dial', 'withConnection', 'afterwards'].map((call) => [
    call,
    'NODE_STOPPED',
  ])
  expect(JSON.parse(stdout)).toEqual({
    codes: { abortedStart: 'ABORTED', ...Object.fromEntries(stopped) },
    timers: [],
  })
  expect(stderr).toBe('')
})
