import { afterEach, describe, expect, test } from 'vitest'
import { createTestNetwork } from './index.ts'

let network
afterEach(() => network?.stop())

async function pair(options) {
  network = createTestNetwork(options)
  const [a, b] = [await network.createNode(), await network.createNode({ listen: true })]
  await network.clock.run(a.dial(b.getMultiaddrs()))
  await network.clock.advance(1000)
  return [a, b]
}

describe('the test network', () => {
  test('with no latency, nodes talk through a relay and time stands still', async () => {
    network = createTestNetwork()
    const relays = (await network.createRelay()).getMultiaddrs()
    const [a, b] = [await network.createNode({ relays }), await network.createNode({ relays })]
    b.handle('/echo/1', ({ stream }) => stream.sink(stream.source))
    await b.online()
    const { stream, connection } = await a.dialProtocol(b.peerId, '/echo/1')
    await stream.write('hello')
    for await (const bytes of stream) {
      expect(new TextDecoder().decode(bytes)).toBe('hello')
      break
    }
    expect(connection.path).toBe('relay')
    expect(network.clock.now()).toBe(0)
  })

  test('a ping takes twice the latency', async () => {
    const [a, b] = await pair({ latencyMs: 40 })
    expect(await network.clock.run(a.ping(b.peerId))).toBe(80)
  })

  test('a transfer takes as long as the bandwidth says', async () => {
    const [a, b] = await pair({ latencyMs: 5, bandwidth: 1_000_000 })
    let received = 0
    b.handle('/sink/1', async ({ stream }) => {
      for await (const bytes of stream) received += bytes.length
    })
    const { stream } = await network.clock.run(a.dialProtocol(b.peerId, '/sink/1'))
    const start = network.clock.now()
    stream.write(new Uint8Array(3_000_000))
    await network.clock.until(() => received === 3_000_000)
    expect(network.clock.now() - start).toBeGreaterThan(3000)
    expect(network.clock.now() - start).toBeLessThan(3200)
  })

  test('one seed gives the same peers and latencies, and another gives others', async () => {
    const sample = async (seed) => {
      const [a, b] = await pair({ seed, latencyMs: [10, 90] })
      const rtt = await network.clock.run(a.ping(b.peerId))
      await network.stop()
      return [a.peerId, rtt]
    }
    const [first, again, other] = [await sample(7), await sample(7), await sample(8)]
    expect(again).toEqual(first)
    expect(other[0]).not.toBe(first[0])
    expect(other[1]).not.toBe(first[1])
  })

  test('a partition holds up dials until it heals', async () => {
    const [a, b] = await pair({ latencyMs: 1 })
    const c = await network.createNode()
    const heal = network.partition([a, b])
    const dial = c.dial(b.getMultiaddrs())
    await network.clock.advance(3000)
    expect(c.getPeers()).toEqual([])
    expect(await network.clock.run(a.ping(b.peerId))).toBe(2)
    heal()
    expect((await network.clock.run(dial)).remotePeer).toBe(b.peerId)
  })

  test('a stall delays bytes and loses none', async () => {
    const [a, b] = await pair({ latencyMs: 1 })
    const resume = network.stall(a, b)
    const ping = a.ping(b.peerId)
    await network.clock.advance(700)
    resume()
    expect(await network.clock.run(ping)).toBeGreaterThanOrEqual(700)
  })

  test('a restarted node has its old ID and address, and a crashed one refuses dials', async () => {
    network = createTestNetwork()
    const [a, b] = [await network.createNode(), await network.createNode({ listen: true, ip: '10.1.2.3' })]
    const addresses = b.getMultiaddrs()
    expect(addresses.map(String)).toEqual([`/ip4/10.1.2.3/tcp/4001/p2p/${b.peerId}`])
    await network.crash(b)
    await expect(a.dial(addresses)).rejects.toMatchObject({ code: 'CONNECTION_REFUSED' })
    await network.restart(b)
    expect((await a.dial(addresses)).remotePeer).toBe(b.peerId)
  })

  test('clamped timers fire late, and only on that node', async () => {
    const [a, b] = await pair({ latencyMs: 1 })
    network.clampTimers(a, 60_000)
    network.partition(a)
    await network.clock.advance(40_000)
    expect([a.getPeers(), b.getPeers()]).toEqual([[b.peerId], []])
  })

  test('on the real clock, latency passes by itself', async () => {
    network = createTestNetwork({ clock: 'real', latencyMs: 3 })
    const [a, b] = [await network.createNode(), await network.createNode({ listen: true })]
    expect(await a.ping(b.getMultiaddrs())).toBeGreaterThan(5.9)
  })

  test('a wait that never ends fails with TIMEOUT', async () => {
    network = createTestNetwork()
    const never = network.clock.run(new Promise(() => {}), { withinMs: 500 })
    await expect(never).rejects.toMatchObject({ code: 'TIMEOUT' })
    expect(network.clock.now()).toBe(500)
  })

  test('bad options and strangers are refused by name', async () => {
    expect(() => createTestNetwork({ latency: 5 })).toThrow(/no option "latency"/)
    expect(() => createTestNetwork({ latencyMs: [9, 1] })).toThrow(/latencyMs/)
    network = createTestNetwork()
    await expect(network.createNode({ ip: 'nonsense' })).rejects.toThrow(/"ip"/)
    await expect(network.createNode({ listen: '/ip4/10.0.0.9/tcp/1' })).rejects.toThrow(/this node's IP/)
    expect(() => network.cut({})).toThrow(/node of this test network/)
    await expect(network.clock.advance(-1)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
  })

  test('stopping leaves no timer behind, and WebCrypto as it was', async () => {
    await pair({ latencyMs: 10 })
    await network.stop()
    await network.clock.advance(100)
    expect(network.clock.pending).toBe(0)
    expect(Object.keys(crypto.subtle)).toEqual([])
  })
})
