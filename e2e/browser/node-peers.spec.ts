import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { tcp as stockTcp } from '@libp2p/tcp'
import { RTCPeerConnection } from 'node-datachannel/polyfill'
import { circuitRelay, createNode, webRTC, webSockets } from '../../src/index.node.ts'
import { createNodeIn, expect, test } from '../support/browser.ts'
import { makeCertificate } from '../support/certificate.ts'
import { complianceCases, serveCompliance } from '../support/compliance.ts'
import { createStockNode, stockEcho } from '../support/stock.ts'

const MiB = 1024 * 1024

/** Returns the path that carried a megabyte there and back. */
function echoFrom(page, target) {
  return page.evaluate(async (target) => {
    const { stream, connection } = await node.dialProtocol(target, '/t/echo')
    const bytes = compliance.pattern(1 << 20)
    const [digest] = await Promise.all([compliance.digestAll(stream), stream.sink([bytes])])
    compliance.check(digest === compliance.digestOf(bytes), 'the echo differs')
    await connection.close()
    return connection.path
  }, target)
}

test('a page dials /wss and /tls/ws, by IP, by name and over IPv6', async ({
  browser,
  openPage,
  startRelay,
}) => {
  const server = await startRelay({
    listen: ['/ip4/127.0.0.1/tcp/0/wss', '/ip4/127.0.0.1/tcp/0/tls/ws', '/ip6/::1/tcp/0/tls/ws'],
    transports: [webSockets({ tls: makeCertificate() })],
  })
  serveCompliance(server)
  const context = await browser.newContext({ ignoreHTTPSErrors: true })
  const page = await openPage({ context })
  for (const address of [
    ...server.getMultiaddrs(),
    server.address.replace('/ip4/127.0.0.1', '/dns/localhost'),
  ]) {
    await createNodeIn(page)
    expect(await echoFrom(page, String(address))).toBe('websocket')
  }
  await context.close()
})

test('a page whose origin is not allowed gets DENIED, naming its origin', async ({
  openPage,
  startRelay,
  site,
}) => {
  const relay = await startRelay({ transports: [webSockets({ allowedOrigins: [site.url] })] })
  const dialFrom = async (url) => {
    const page = await openPage({ url })
    await createNodeIn(page)
    return page.evaluate(
      (address) =>
        node.dial(address).then(
          ({ path }) => path,
          ({ code, message }) => `${code} ${message}`,
        ),
      relay.address,
    )
  }
  expect(await dialFrom(site.url)).toBe('websocket')
  expect(await dialFrom(`http://localhost:${site.port}/`)).toMatch(
    /^DENIED .*do not include http:\/\/localhost:/s,
  )
})

test('a page reaches a stock peer that has only TCP, through our relay', async ({ openPage, startRelay }) => {
  const relay = await startRelay({ listen: ['/ip4/127.0.0.1/tcp/0/ws', '/ip4/127.0.0.1/tcp/0'] })
  const [overWebSocket, overTcp] = relay.getMultiaddrs().map(String)
  const stock = await createStockNode({
    listen: [`${overTcp}/p2p-circuit`],
    transports: [stockTcp(), circuitRelayTransport()],
  })
  try {
    await stock.handle('/t/echo', stockEcho, { runOnLimitedConnection: true })
    const page = await openPage()
    await createNodeIn(page, { relays: [overWebSocket] })
    expect(await echoFrom(page, stock.peerId.toString())).toBe('relay')
    expect(relay.getConnections(stock.peerId).map(({ path }) => path)).toEqual(['tcp'])
  } finally {
    await stock.stop()
  }
})

test('Node with node-datachannel and Chromium pass the stream suite over WebRTC, both ways', async ({
  openPage,
  startRelay,
}) => {
  const relays = [(await startRelay()).address]
  const server = await createNode({
    relays,
    transports: [webSockets(), circuitRelay(), webRTC({ RTCPeerConnection })],
  })
  try {
    serveCompliance(server)
    const page = await openPage()
    const [pageId] = await Promise.all([createNodeIn(page, { relays }), server.online()])
    await page.evaluate(async (target) => {
      compliance.serveCompliance(node)
      await onPath(node, await node.dial(target), 'webrtc')
    }, server.peerId)
    for (const [name, run] of Object.entries(complianceCases)) {
      await test.step(name, async () => {
        await run(server, pageId, 4 * MiB)
        await page.evaluate(
          ([name, ...rest]) => compliance.complianceCases[name](node, ...rest),
          [name, server.peerId, 4 * MiB],
        )
      })
    }
    expect(server.getConnections(pageId).map(({ path }) => path)).toEqual(['webrtc'])
  } finally {
    await server.stop()
  }
})
