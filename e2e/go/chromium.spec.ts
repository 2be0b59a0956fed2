import { generateKeyPair, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import { test as base, createNodeIn, expect } from '../support/browser.ts'
import { checkStreamsFromGo, KEY_TYPES, WIRE_CASES } from './checks.ts'
import { DHT_PROTOCOL, spawnGoPeer, WS } from './go-peer.ts'

const test = base.extend({
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern
  startGo: async ({}, use) => {
    const peers = []
    await use(async (flags) => {
      peers.push(await spawnGoPeer(flags))
      return peers.at(-1)
    })
    await Promise.all(peers.map((peer) => peer.stop()))
  },
})

const runCase = (page, name, target) =>
  page.evaluate(([name, target]) => compliance.complianceCases[name](node, target, 16 << 20), [name, target])

async function startPage(openPage, options) {
  const page = await openPage()
  const peer = await createNodeIn(page, options)
  await page.evaluate(() => compliance.serveCompliance(node))
  return { page, peer }
}

test('yamux carries large transfers, half-closes, resets and hundreds of streams both ways', async ({
  openPage,
  startGo,
}) => {
  const go = await startGo({ listen: WS })
  const { page, peer } = await startPage(openPage)
  for (const name of WIRE_CASES) await test.step(name, () => runCase(page, name, go.address))
  await checkStreamsFromGo(expect, go, peer)
})

test('identify, push and ping work both ways', async ({ openPage, startGo }) => {
  const go = await startGo({ listen: WS })
  const { page, peer } = await startPage(openPage)
  expect(await page.evaluate((address) => node.ping(address), go.address)).toBeGreaterThanOrEqual(0)
  expect(await go.call('ping', { peer })).toBeGreaterThan(0)
  const ourView = () => page.evaluate((id) => node.getPeerInfo(id).protocols, go.peerId)
  const theirView = async () => (await go.call('describe', { peer })).protocols
  await expect.poll(ourView).toContain('/t/echo')
  await expect.poll(theirView).toContain('/t/echo')

  await go.call('handle', { key: '/theirs/1' })
  await page.evaluate(() => node.handle('/ours/1', () => {}))
  await expect.poll(ourView).toContain('/theirs/1')
  await expect.poll(theirView).toContain('/ours/1')
})

test('Noise authenticates each key type on both sides', async ({ openPage, startGo }) => {
  const page = await openPage()
  for (const key of KEY_TYPES) {
    const go = await startGo({ listen: WS, key })
    const secret = [...privateKeyToProtobuf(await generateKeyPair(key))]
    const peer = await page.evaluate(
      async ([secret, address]) => {
        const identity = await Peerloom.importIdentity(new Uint8Array(secret))
        await (await Peerloom.createNode({ identity })).ping(address)
        return identity.peerId
      },
      [secret, go.address],
    )
    expect((await go.call('describe', { peer })).keyType.toLowerCase()).toBe(key.toLowerCase())
  }
})

test('two pages meet at a Go relay and go direct, and Go dials a page through it', async ({
  openPage,
  startGo,
}) => {
  const relays = (await startGo({ listen: WS, relay: 'limited' })).address
  const [near, far] = [await startPage(openPage, { relays }), await startPage(openPage, { relays })]
  await near.page.evaluate(async (peer) => onPath(node, await node.dial(peer), 'webrtc'), far.peer)
  await runCase(near.page, 'a reply after a half-close arrives', far.peer)

  const go = await startGo()
  await go.call('connect', { address: `${relays}/p2p-circuit/p2p/${far.peer}` })
  expect(await go.call('echo', { peer: far.peer, streams: 2, bytes: 10_000 })).toBe(2)
})

test('a page and Go dial each other through our relay', async ({ openPage, startGo, startRelay }) => {
  const relay = await startRelay()
  const { page, peer } = await startPage(openPage, { relays: relay.address })
  const [dialed, dialer] = [await startGo(), await startGo()]
  await dialed.call('reserve', { address: relay.address })
  await runCase(page, 'a reply after a half-close arrives', dialed.peerId)
  await dialer.call('connect', { address: `${relay.address}/p2p-circuit/p2p/${peer}` })
  expect(await dialer.call('echo', { peer, streams: 4, bytes: 1 << 20 })).toBe(4)
})

test('a page and a Go client find peers, providers and values through a Go server', async ({
  openPage,
  startGo,
  startRelay,
}) => {
  const [server, go] = [
    await startGo({ listen: WS, dht: 'server' }),
    await startGo({ listen: WS, dht: 'client' }),
  ]
  await go.call('connect', { address: server.address })
  await expect.poll(() => go.call('routingTable')).toEqual([server.peerId])
  await go.call('put', { key: '/app/go', value: 'v1' })
  await go.call('provide', { key: 'from Go' })

  const page = await openPage({ kit: '/e2e/support/dht-kit.ts' })
  const options = { relays: (await startRelay()).address, bootstrap: server.address }
  const seen = await page.evaluate(
    async ([options, protocol, goId]) => {
      const node = await Peerloom.createNode({
        ...options,
        services: [dht({ protocol, validators: { app: versioned } })],
      })
      await node.online()
      const ours = dhtOf(node)
      await Promise.all([ours.put('/app/page', 'v2'), ours.provide('from a page')])
      return {
        peer: node.peerId,
        value: new TextDecoder().decode(await ours.get('/app/go')),
        addresses: (await ours.findPeer(goId)).addresses.map(String),
        providers: (await ours.findProviders('from Go')).map(({ peerId }) => peerId),
      }
    },
    [options, DHT_PROTOCOL, go.peerId],
  )
  expect(seen).toMatchObject({ value: 'v1', addresses: [go.address], providers: [go.peerId] })
  expect(await go.call('get', { key: '/app/page' })).toBe('v2')
  expect(await go.call('findProviders', { key: 'from a page' })).toMatchObject([{ ID: seen.peer }])
  expect((await go.call('findPeer', { peer: seen.peer })).Addrs.join()).toContain('p2p-circuit')
})
