import { spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { createServer, Socket } from 'node:net'
import { networkInterfaces } from 'node:os'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createNode, tcp, webSockets } from '../../src/index.node.ts'
import { checkReusePort } from '../../src/transports/tcp/bind-options.ts'
import { digestAll, digestOf, pattern } from '../support/compliance.ts'
import { ANY_WS_PORT, addressOf, nextEvent, startNode } from '../support/nodes.ts'
import {
  ANY_TCP_PORT,
  expectEcho,
  freeEndpoint,
  listening,
  portOf,
  rawClient,
  serveEcho,
} from '../support/sockets.ts'
import { createStockNode, stockChunks, stockEcho } from '../support/stock.ts'

const MiB = 1024 * 1024
const interfaces = Object.values(networkInterfaces()).flat()
const hasIpv6 = interfaces.some(({ address }) => address === '::1')
const [major, minor] = process.versions.node.split('.').map(Number)
const hasReusePort = process.platform === 'linux' && (major > 23 || (major === 22 && minor >= 12))

describe('dialing', () => {
  test('two nodes talk over TCP with no transports named', async () => {
    const server = serveEcho(await startNode({ listen: ANY_TCP_PORT }))
    const client = await startNode()
    expect((await expectEcho(client, addressOf(server))).path).toBe('tcp')
    const [inbound] = server.getConnections()
    expect(inbound.remoteAddr.toString()).toMatch(
      new RegExp(`^/ip4/127.0.0.1/tcp/\\d+/p2p/${client.peerId}$`),
    )
  })

  test.each(['', '/ws'])('a /dns name is dialed at /tcp%s', async (suffix) => {
    const server = serveEcho(await startNode({ listen: ANY_TCP_PORT + suffix }))
    const rest = `/tcp/${portOf(addressOf(server))}${suffix}`
    await expectEcho(await startNode(), `/dns4/localhost${rest}`)
    const dns = async (name, type) => (name === 'peer.test' && type === 'A' ? ['127.0.0.1'] : [])
    await expectEcho(await startNode({ dns }), `/dns/peer.test${rest}`)
  })

  test.runIf(hasIpv6).each(['', '/ws'])('IPv6 works at /tcp%s', async (suffix) => {
    const server = serveEcho(await startNode({ listen: `/ip6/::1/tcp/0${suffix}` }))
    await expectEcho(await startNode(), addressOf(server))
    expect(server.getConnections()[0].remoteAddr.toString()).toMatch(/^\/ip6\/::1\/tcp\/\d+\//)
  })

  test('a closed port is CONNECTION_REFUSED', async () => {
    const { address } = await freeEndpoint()
    await expect((await startNode()).dial(address)).rejects.toMatchObject({ code: 'CONNECTION_REFUSED' })
  })

  test.each(['', '/ws'])('an aborted dial to /tcp%s closes its socket', async (suffix) => {
    const silent = createServer()
    const address = `/ip4/127.0.0.1/tcp/${await listening(silent)}${suffix}`
    const controller = new AbortController()
    const dial = (await startNode()).dial(address, { signal: controller.signal })
    const [socket] = await once(silent, 'connection')
    await once(socket, 'data')
    controller.abort()
    await expect(dial).rejects.toMatchObject({ code: 'ABORTED' })
    await once(socket, 'close')
  })
})

describe('listening', () => {
  test.each(['', '/ws'])('0.0.0.0 at /tcp%s expands to every interface', async (suffix) => {
    const server = serveEcho(await startNode({ listen: `/ip4/0.0.0.0/tcp/0${suffix}` }))
    const port = portOf(addressOf(server))
    const expected = interfaces
      .filter(({ family }) => family === 'IPv4')
      .map(({ address }) => `/ip4/${address}/tcp/${port}${suffix}/p2p/${server.peerId}`)
    expect(server.getMultiaddrs().map(String)).toEqual(expected)
    for (const address of expected) await expectEcho(await startNode(), address)
  })

  test.runIf(hasIpv6)(':: leaves out link-local addresses, and leaves the port free for IPv4', async () => {
    const { address, port } = await freeEndpoint()
    const server = await startNode({ listen: [`/ip6/::/tcp/${port}`, address] })
    const addresses = server.getMultiaddrs().map((own) => own.toString().split('/p2p/')[0])
    expect(addresses).toEqual(expect.arrayContaining([`/ip6/::1/tcp/${port}`, address]))
    expect(addresses.join()).not.toMatch(/\/fe80|\/::\//)
  })

  test('a port that another node holds is refused, and is free once that stops', async () => {
    const { address } = await freeEndpoint()
    const first = await startNode({ listen: address })
    for (const listen of [address, `${address}/ws`]) {
      const failure = { code: 'LISTEN_FAILED', message: expect.stringContaining('the port is in use') }
      await expect(createNode({ listen })).rejects.toMatchObject(failure)
    }
    await first.stop()
    await expectEcho(await startNode(), addressOf(serveEcho(await startNode({ listen: address }))))
  })

  test('an address of another machine points to `announce`', async () => {
    await expect(createNode({ listen: '/ip4/192.0.2.1/tcp/0' })).rejects.toThrow(
      /no such address.*`announce`/,
    )
  })

  test('a silent caller is dropped at the handshake timeout', async () => {
    const server = await startNode({ listen: ANY_TCP_PORT, limits: { handshakeTimeoutMs: 20 } })
    const caller = await rawClient(portOf(addressOf(server)))
    await caller.ended
    expect(server.getConnections()).toEqual([])
  })
})

describe('options', () => {
  test.each([
    [{}, true, [[true, 15_000]]],
    [{ noDelay: false, keepAlive: 60_000 }, false, [[true, 60_000]]],
    [{ keepAlive: false }, true, []],
  ])('%j reaches the sockets at both ends', async (options, noDelay, keepAlive) => {
    const spies = ['setNoDelay', 'setKeepAlive'].map((name) => vi.spyOn(Socket.prototype, name))
    onTestFinished(() => void vi.restoreAllMocks())
    const server = serveEcho(await startNode({ listen: ANY_TCP_PORT, transports: [tcp(options)] }))
    await expectEcho(await startNode({ transports: [tcp(options)] }), addressOf(server))
    expect(spies[0].mock.calls).toEqual([[noDelay], [noDelay]])
    expect(spies[1].mock.calls).toEqual([...keepAlive, ...keepAlive])
  })

  test.skipIf(spawnSync('ss', ['-V']).error)(
    'the system gets the backlog, also on a shared port',
    async () => {
      const { address, host, port } = await freeEndpoint()
      await startNode({ listen: [`${address}/ws`, address], transports: [webSockets(), tcp({ backlog: 7 })] })
      const listed = spawnSync('ss', ['-Hltn', 'src', `${host}:${port}`]).stdout.toString()
      expect(listed.trim().split(/\s+/)).toEqual(['LISTEN', '0', '7', `${host}:${port}`, '0.0.0.0:*'])
    },
  )

  test.each([{ nodelay: true }, { backlog: 0 }, { backlog: 1.5 }, { keepAlive: 15 }, { reusePort: 1 }])(
    '%j is refused by name',
    (options) => {
      expect(() => tcp(options)).toThrow(`"${Object.keys(options)[0]}"`)
    },
  )

  test('reusePort names the versions of Node that have it', () => {
    for (const version of ['20.19.0', '22.11.0', '23.0.0'])
      expect(() => checkReusePort({ reusePort: true }, version)).toThrow(/needs Node 22.12/)
    for (const version of ['22.12.0', '23.1.0', '24.0.0']) checkReusePort({ reusePort: true }, version)
  })

  test.runIf(major < 22).each([tcp, webSockets])('reusePort is refused on this Node (%#)', (factory) => {
    expect(() => factory({ reusePort: true })).toThrow(`this is ${process.versions.node}`)
  })

  test.runIf(hasReusePort).each([
    ['', tcp],
    ['/ws', webSockets],
  ])('with reusePort, two nodes take callers on one /tcp%s port', async (suffix, factory) => {
    const listen = (await freeEndpoint()).address + suffix
    const start = () => startNode({ listen, transports: [factory({ reusePort: true })] })
    const [first, second] = [await start(), await start()]
    // The system picks by a hash of the caller's port, so 64 callers all go one way once in 2^63 runs.
    const answered = new Set()
    for (let tries = 0; tries < 64 && answered.size < 2; tries++)
      answered.add((await (await startNode()).dial(listen)).remotePeer)
    expect(answered).toEqual(new Set([first.peerId, second.peerId]))
  })
})

describe.each([
  ['TCP', ANY_TCP_PORT],
  ['WebSocket', ANY_WS_PORT],
])('stock js-libp2p over %s', (_name, listen) => {
  async function startStock(options) {
    const stock = await createStockNode(options)
    onTestFinished(() => stock.stop())
    return stock
  }

  test('we dial it', async () => {
    const stock = await startStock({ listen: [listen] })
    await stock.handle('/echo', stockEcho)
    await expectEcho(await startNode(), addressOf(stock), 2 * MiB)
  })

  test('it dials us, and sends megabytes in one call', async () => {
    const server = await startNode({ listen })
    server.handle('/digest', async ({ stream }) => stream.sink([await digestAll(stream)]))
    const stock = await startStock()
    const identified = nextEvent(stock, 'peer:identify')
    const stream = await stock.dialProtocol(multiaddr(addressOf(server)), '/digest')
    const answer = (async () => {
      for await (const chunk of stockChunks(stream)) return Buffer.from(chunk).toString()
    })()
    const bytes = pattern(3 * MiB)
    if (!stream.send(bytes)) await stream.onDrain()
    await stream.close()
    expect(await answer).toBe(digestOf(bytes))
    expect((await identified).listenAddrs.map(String).join()).toContain(`/tcp/${portOf(addressOf(server))}`)
  })
})
