import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer, get } from 'node:http'
import { createServer as createTlsServer, get as getTls } from 'node:https'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { connect as connectTls } from 'node:tls'
import { describe, expect, onTestFinished, test } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { createNode, tcp, webSockets } from '../../src/index.node.ts'
import { makeCertificate } from '../support/certificate.ts'
import { ANY_WS_PORT, addressOf, nextEvent, startNode, startRelay } from '../support/nodes.ts'
import { runScript } from '../support/run-script.ts'
import { expectEcho, freeEndpoint, listening, portOf, rawClient, serveEcho } from '../support/sockets.ts'

const tls = makeCertificate('first', 'DNS:relay.test,IP:127.0.0.1')
const hello = (request, response) => response.end(`hello ${request.url}`)

async function startServer(options, nodeOptions = {}) {
  const node = await startNode({
    listen: ANY_WS_PORT,
    transports: [webSockets(options), tcp()],
    ...nodeOptions,
  })
  return serveEcho(node)
}

const urlOf = (node) => `ws://127.0.0.1:${portOf(addressOf(node))}`

async function request(url, options = {}) {
  const send = url.startsWith('https') ? getTls : get
  const [response] = await once(send(url, { agent: false, ...options }), 'response')
  return `${response.statusCode} ${await text(response)}`
}

async function openSocket(url, options) {
  const socket = new WebSocket(url, options)
  onTestFinished(() => socket.terminate())
  const closed = new Promise((resolve) =>
    socket.once('close', (code, reason) => resolve(`${code} ${reason}`)),
  )
  await once(socket, 'open')
  return Object.assign(socket, { closed })
}

function temporaryPath(name) {
  const folder = mkdtempSync(join(tmpdir(), 'peerloom-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  return join(folder, name)
}

describe('TLS', () => {
  test('Node dials /wss, /tls/ws and an attached https.Server, checking the name; then it exits', async () => {
    const server = createTlsServer(tls)
    await listening(server)
    const listen = ['/ip4/127.0.0.1/tcp/0/wss', '/ip4/127.0.0.1/tcp/0/tls/ws']
    const node = await startServer({ tls, server, path: '/p2p' }, { listen })
    const own = node.getMultiaddrs().map(String)
    expect(own.map((address) => /\/tcp\/\d+(.*)\/p2p\//.exec(address)[1]).sort()).toEqual([
      '/tls/ws',
      '/tls/ws/http-path/p2p',
      '/wss',
    ])
    const port = portOf(own.find((address) => address.includes('/wss/')))
    const good = [
      ...own,
      `/dns/relay.test/tcp/${port}/wss`,
      `/ip4/127.0.0.1/tcp/${port}/tls/sni/relay.test/ws`,
      `wss://relay.test:${port}`,
    ]
    const bad = [`/dns/other.test/tcp/${port}/wss`, `/ip4/127.0.0.1/tcp/${port}/tls/sni/other.test/ws`]
    const NODE_EXTRA_CA_CERTS = temporaryPath('ca.pem')
    writeFileSync(NODE_EXTRA_CA_CERTS, tls.cert)
    expect(
      await runScript('e2e/node/ping-each.support.ts', [...good, ...bad], { NODE_EXTRA_CA_CERTS }),
    ).toEqual([
      ...good.map(() => 'websocket'),
      ...bad.map(() => expect.stringContaining("does not match certificate's altnames")),
    ])
  })

  test('a certificate that is not trusted fails the dial, which says so', async () => {
    const node = await startServer({ tls }, { listen: '/ip4/127.0.0.1/tcp/0/wss' })
    await expect((await startNode()).dial(addressOf(node))).rejects.toThrow(/self-signed certificate/)
  })

  test('a new certificate serves new callers and keeps old ones; a bad one changes nothing', async () => {
    const transport = webSockets({ tls })
    const node = await startNode({ listen: '/ip4/127.0.0.1/tcp/0/wss', transports: [transport] })
    const port = portOf(addressOf(node))
    const servedName = async () => {
      const socket = connectTls({ host: '127.0.0.1', port, rejectUnauthorized: false })
      await once(socket, 'secureConnect')
      const name = socket.getPeerCertificate().subject.CN
      socket.destroy()
      return name
    }
    const old = await openSocket(`wss://127.0.0.1:${port}`, { ca: tls.cert })
    const second = makeCertificate('second')
    for (const bad of [
      { ...second, key: tls.key },
      { ...second, cert: 'cert.pem' },
      { cert: second.cert },
      undefined,
    ])
      expect(() => transport.setCertificate(bad)).toThrow(/The TLS certificate cannot be used/)
    expect(await servedName()).toBe('first')
    transport.setCertificate({ cert: new TextEncoder().encode(second.cert), key: Buffer.from(second.key) })
    expect(await servedName()).toBe('second')
    old.ping()
    await once(old, 'pong')
  })

  test('listening on /wss with no certificate says what to pass', async () => {
    await expect(createNode({ listen: '/ip4/127.0.0.1/tcp/0/wss' })).rejects.toThrow(/webSockets\(\{ tls/)
  })
})

describe('refusals', () => {
  test('a page from another origin is told why, and other callers get in', async () => {
    const node = await startServer({ allowedOrigins: ['https://app.example'] })
    const refused = await openSocket(urlOf(node), { origin: 'https://other.example' })
    expect(await refused.closed).toBe('1008 Its allowed origins do not include https://other.example')
    const allowed = await openSocket(urlOf(node), { origin: 'https://app.example' })
    allowed.send(Buffer.from('\x13/multistream/1.0.0\n\x07/noise\n'))
    expect(String(await once(allowed, 'message'))).toContain('/multistream/1.0.0')
    await expectEcho(await startNode(), addressOf(node))
  })

  describe.each([
    ['node', startNode],
    ['relay', startRelay],
  ])('by a %s', (_name, start) => {
    test.each([
      ['allowInbound', { gater: { allowInbound: () => false } }],
      ['allowPeer', { gater: { allowPeer: () => false } }],
      ['maxHandshakes', { limits: { maxHandshakes: 0 } }],
      ['maxConnections', { limits: { maxConnections: 0 } }],
    ])('%s reaches the caller as DENIED', async (_limit, options) => {
      const server = await start({ listen: ANY_WS_PORT, ...options })
      const failure = { code: 'DENIED', message: expect.stringContaining('The listener refused us') }
      await expect((await startNode()).ping(addressOf(server))).rejects.toMatchObject(failure)
    })
  })

  test.each([
    ['text', 'hello', '1006 '],
    ['a message over 1 MiB', Buffer.alloc(1024 * 1024 + 1), '1009 '],
  ])('%s ends the socket', async (_what, message, close) => {
    const socket = await openSocket(urlOf(await startServer()))
    socket.send(message)
    expect(await socket.closed).toBe(close)
  })

  test.each([
    [{ origins: [] }, /no option "origins"/],
    [{ allowedOrigins: ['app.example'] }, /is not an origin/],
    [{ trustedProxies: ['nginx'] }, /is not a CIDR range/],
    [{ path: '/p2p' }, /needs "server"/],
    [{ server: () => {} }, /must be an http.Server/],
    [{ tls: { cert: 'a', key: 'b', ca: 'c' } }, /no option "ca"/],
  ])('the options %j are refused', (options, message) => {
    expect(() => webSockets(options)).toThrow(message)
  })
})

test.each([
  [['127.0.0.0/8'], /^\/ip4\/198.51.100.7\/tcp\/0\/ws$/],
  [['10.0.0.0/8'], /^\/ip4\/127.0.0.1\//],
  [undefined, /^\/ip4\/127.0.0.1\//],
])('with trustedProxies %j, X-Forwarded-For leaves the caller at %s', async (trustedProxies, expected) => {
  const seen = []
  const allowInbound = (address) => seen.push(String(address)) < 0
  const node = await startServer({ trustedProxies }, { gater: { allowInbound } })
  const socket = await openSocket(urlOf(node), { headers: { 'x-forwarded-for': '192.0.2.1, 198.51.100.7' } })
  await socket.closed
  expect(seen).toEqual([expect.stringMatching(expected)])
})

describe('plain HTTP', () => {
  test('gets 426 by default', async () => {
    expect(await request(urlOf(await startServer()).replace('ws', 'http'))).toMatch(/^426 This is a libp2p/)
  })

  test('a handler that throws gives 500 and an error event', async () => {
    const node = await startServer({ onRequest: () => Promise.reject(new Error('on purpose')) })
    const reported = nextEvent(node, 'error')
    expect(await request(urlOf(node).replace('ws', 'http'))).toBe('500 ')
    expect((await reported).message).toMatch(/onRequest.*on purpose/)
  })

  test('a listen address with /http-path takes WebSockets there alone', async () => {
    const node = await startServer({}, { listen: `${ANY_WS_PORT}/http-path/a%2Fb` })
    await expectEcho(await startNode(), addressOf(node))
    await expect(openSocket(`${urlOf(node)}/a`)).rejects.toThrow('404')
  })
})

describe('one port', () => {
  test('serves TCP, WebSocket, HTTP and HTTPS', async () => {
    const { address, host, port } = await freeEndpoint()
    const listen = [address, `${address}/ws`, `${address}/tls/ws`]
    const node = await startServer({ tls, onRequest: hello }, { listen })
    const trust = { ca: tls.cert, servername: 'relay.test' }
    expect(node.getMultiaddrs()).toHaveLength(3)
    expect((await expectEcho(await startNode(), address)).path).toBe('tcp')
    expect((await expectEcho(await startNode(), `${address}/ws`)).path).toBe('websocket')
    expect(await request(`http://${host}:${port}/healthz`)).toBe('200 hello /healthz')
    expect(await request(`https://${host}:${port}/healthz`, trust)).toBe('200 hello /healthz')
    await openSocket(`wss://${host}:${port}`, trust)
  })

  test('can be joined later, and stays open until its last listener leaves', async () => {
    const { address } = await freeEndpoint()
    const node = await startServer({}, { listen: address })
    await node.listen(`${address}/ws`)
    const early = await startNode()
    await expectEcho(early, address)
    await node.unlisten(address)
    await expectEcho(await startNode(), `${address}/ws`)
    await expect((await startNode()).dial(address)).rejects.toMatchObject({ code: 'HANDSHAKE_FAILED' })
    await node.unlisten(`${address}/ws`)
    await startNode({ listen: address })
    await expectEcho(early, node.peerId)
  })

  test('survives garbage, and stop() closes the sockets that are still waiting', async () => {
    const { address, host, port } = await freeEndpoint()
    const node = await startServer({ tls }, { listen: [address, `${address}/ws`, `${address}/wss`] })
    const silent = await rawClient(port, { host })
    for (const first of [0x00, 0x13, 0x16, 0x47])
      await (await rawClient(port, { host })).end(Buffer.alloc(64, first)).ended
    await expectEcho(await startNode(), `${address}/ws`)
    expect(silent.closed).toBe(false)
    await node.stop()
    await silent.ended
  })
})

describe("the application's server", () => {
  const attach = (server, path = '/p2p') => startServer({ server, path }, { listen: [] })

  test('carries the node at a path, keeps its own handlers, and stays open after stop()', async () => {
    const server = createServer(hello)
    const chat = new WebSocketServer({ noServer: true })
    server.on('upgrade', (request, socket, head) => {
      if (request.url === '/chat') setImmediate(() => chat.handleUpgrade(request, socket, head, () => {}))
    })
    const port = await listening(server)
    const countServers = () =>
      process.getActiveResourcesInfo().filter((name) => name === 'TCPServerWrap').length
    const servers = countServers()
    const node = await attach(server)
    expect(countServers()).toBeLessThanOrEqual(servers)
    expect(node.getMultiaddrs().map(String)).toEqual([
      `/ip4/127.0.0.1/tcp/${port}/ws/http-path/p2p/p2p/${node.peerId}`,
    ])
    await expectEcho(await startNode(), addressOf(node))
    const chatting = await openSocket(`ws://127.0.0.1:${port}/chat`)

    await node.stop()
    expect(['upgrade', 'listening', 'close'].map((type) => server.listenerCount(type))).toEqual([1, 1, 0])
    expect(await request(`http://127.0.0.1:${port}/page`)).toBe('200 hello /page')
    chatting.ping()
    await once(chatting, 'pong')
  })

  test('may start listening after the node, and close before it', async () => {
    const server = createServer()
    const node = await attach(server, '/api/peers/')
    expect(node.getMultiaddrs()).toEqual([])
    const [port] = await Promise.all([listening(server), node.online()])
    const client = await startNode()
    await expectEcho(client, `ws://127.0.0.1:${port}/api/peers`)
    await client.stop()
    await Promise.all([nextEvent(node, 'self:peer:update'), server.close()])
    expect(node.getMultiaddrs()).toEqual([])
  })

  test('carries two nodes at two paths, and answers 404 at a third', async () => {
    const server = createServer()
    const port = await listening(server)
    for (const node of [await attach(server, '/a'), await attach(server, '/')])
      await expectEcho(await startNode(), addressOf(node))
    await expect(openSocket(`ws://127.0.0.1:${port}/c`)).rejects.toThrow('404')
    await expect(attach(server, '/a')).rejects.toThrow(/another node is attached/)
  })

  test.skipIf(process.platform === 'win32')('may be on a Unix socket behind a proxy', async () => {
    const server = createServer()
    const path = temporaryPath('socket')
    await listening(server, { path })
    const seen = []
    const gater = { allowInbound: (address) => seen.push(String(address)) < 0 }
    await startServer({ server, trustedProxies: ['127.0.0.1'] }, { listen: [], gater })
    await (await openSocket(`ws+unix:${path}`, { headers: { 'x-forwarded-for': '2001:db8::1' } })).closed
    expect(seen).toEqual(['/ip6/2001:db8::1/tcp/0/ws'])
  })
})
