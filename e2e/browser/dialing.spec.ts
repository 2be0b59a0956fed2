import { once } from 'node:events'
import { createServer } from 'node:https'
import { generateIdentity } from '../../src/identity/identity.ts'
import { createNodeIn, expect, test } from '../support/browser.ts'
import { makeCertificate } from '../support/certificate.ts'
import { startDnsEndpoint } from '../support/dns-endpoint.ts'
import { startSilentPort } from '../support/silent-port.ts'
import { serveSource } from '../support/site.ts'

/** An init script that counts peer connections, and lists sockets. Only a socket to this machine is opened. */
function watchNetwork() {
  Object.assign(globalThis, { sockets: [], peerConnections: 0 })
  globalThis.WebSocket = class extends WebSocket {
    constructor(url) {
      sockets.push(url)
      if (!/^ws:\/\/(127\.0\.0\.1|localhost):/.test(url)) throw new Error(`A socket to ${url} was asked for`)
      super(url)
    }
  }
  globalThis.RTCPeerConnection = class extends RTCPeerConnection {
    constructor(configuration) {
      super(configuration)
      peerConnections++
    }
  }
}

/** The path of the connection, or the error's code and message. */
const dialIn = (page, target) =>
  page.evaluate(
    (target) =>
      node.dial(target).then(
        ({ path }) => ({ path }),
        ({ code, message }) => ({ code, message }),
      ),
    target,
  )

test('an https page skips ws:// with an error that explains mixed content, and still reaches localhost', async ({
  browser,
  openPage,
  startRelay,
}) => {
  const site = createServer(makeCertificate(), serveSource)
  await once(site.listen(0, '127.0.0.1'), 'listening')
  const context = await browser.newContext({ ignoreHTTPSErrors: true })
  try {
    const page = await openPage({
      context,
      init: watchNetwork,
      url: `https://127.0.0.1:${site.address().port}/`,
    })
    const [first, second] = [await startRelay(), await startRelay()]
    const insecure = '/dns/relay.example/tcp/80/ws'
    await createNodeIn(page)
    expect(await dialIn(page, insecure)).toEqual({
      code: 'MIXED_CONTENT',
      message: expect.stringMatching(/mixed content.*\/wss/),
    })
    expect(await page.evaluate(() => sockets)).toEqual([])
    expect(await dialIn(page, [insecure, first.address])).toEqual({ path: 'websocket' })
    expect(await dialIn(page, second.address.replace('/ip4/127.0.0.1', '/dns/localhost'))).toEqual({
      path: 'websocket',
    })
  } finally {
    await context.close()
    site.close().closeAllConnections()
  }
})

test('a page resolves /dnsaddr only through the endpoint that it names, and closes a silent loser', async ({
  openPage,
  startRelay,
}) => {
  const [relay, silent] = [await startRelay(), await startSilentPort()]
  const addresses = [`${silent.address}/p2p/${relay.peerId}`, relay.address]
  const endpoint = await startDnsEndpoint(() => ({
    Answer: addresses.map((address) => ({ type: 16, data: `dnsaddr=${address}` })),
  }))
  try {
    const page = await openPage({ init: watchNetwork })
    const target = `/dnsaddr/fleet.test/p2p/${relay.peerId}`
    await createNodeIn(page)
    expect(await dialIn(page, target)).toEqual({
      code: 'DNS_FAILED',
      message: expect.stringContaining('the option "dns"'),
    })
    await createNodeIn(page, { dns: endpoint.url, limits: { dialTimeoutMs: 3_600_000 } })
    expect(await dialIn(page, target)).toEqual({ path: 'websocket' })
    await silent.hungUp
  } finally {
    endpoint.close()
    silent.close()
  }
})

test('600 dials through a dead relay make no RTCPeerConnection, and a real dial then goes direct', async ({
  openPage,
  startRelay,
}) => {
  const [dead, relay] = [await startRelay(), await startRelay()]
  const [page, other] = [await openPage({ init: watchNetwork }), await openPage()]
  const real = await createNodeIn(other, { relays: relay.address })
  await createNodeIn(page, { relays: relay.address })
  await dead.stop()
  const identities = await Promise.all(Array.from({ length: 600 }, generateIdentity))
  const targets = identities.map(({ peerId }) => `${dead.address}/p2p-circuit/webrtc/p2p/${peerId}`)

  const codes = await page.evaluate(
    (targets) => Promise.all(targets.map((target) => node.dial(target).catch(({ code }) => code))),
    targets,
  )
  expect(codes).toEqual(targets.map(() => 'CONNECTION_REFUSED'))
  expect(await page.evaluate(() => peerConnections)).toBe(0)
  await page.evaluate(async (real) => onPath(node, await node.dial(real), 'webrtc'), real)
  expect(await page.evaluate(async (real) => (await node.ping(real)) >= 0 && peerConnections, real)).toBe(1)
})
