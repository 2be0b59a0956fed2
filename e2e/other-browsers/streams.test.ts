import { describe, expect, test } from 'vitest'
import { complianceCases } from '../support/compliance.ts'
import { addressOf, startRelay } from '../support/nodes.ts'
import { newUser, openNode, sites } from './browsers.ts'

/** Two users' nodes behind one relay. Neither has dialed yet. */
async function pair(dialerBrowser, serverBrowser, url = sites.localhost.url) {
  const relay = await startRelay({ listen: `/ip4/${new URL(url).hostname}/tcp/0/ws` })
  const open = async (name) => openNode(await newUser(name), url, { relays: [addressOf(relay)] })
  const [dialer, server] = await Promise.all([open(dialerBrowser), open(serverBrowser)])
  return { dialer, server, relay }
}

function connect(dialer, server, path) {
  return dialer.evaluate(
    async (target, path) => onPath(node, await node.dial(target), path),
    server.peerId,
    path,
  )
}

function runCase(dialer, server, name) {
  return dialer.evaluate(
    (name, target) => compliance.complianceCases[name](node, target, 4 << 20),
    name,
    server.peerId,
  )
}

async function runSuite(dialer, server, path) {
  await connect(dialer, server, path)
  for (const name of Object.keys(complianceCases)) {
    await expect(runCase(dialer, server, name), name).resolves.toBeFalsy()
  }
  expect(await dialer.evaluate(async (target) => (await node.dial(target)).path, server.peerId)).toBe(path)
}

/** Runs in a page. It collects every peer connection and socket that is used from now on. */
function watchNetwork() {
  globalThis.used = new Set()
  for (const [type, method] of [
    [WebSocket, 'send'],
    [globalThis.RTCPeerConnection, 'createDataChannel'],
  ]) {
    const real = type?.prototype[method]
    if (!real) continue
    type.prototype[method] = function (...args) {
      used.add(this)
      return real.apply(this, args)
    }
  }
}

/** Runs in a page. It echoes 1 MiB for each change, which it makes once the first of those bytes are back. */
async function echoThrough(target, changes) {
  const { stream, connection } = await node.dialProtocol(target, '/t/echo')
  const cut = (type) => {
    const lost = Promise.race(['path', 'status'].map((event) => nextEvent(node, `connection:${event}`)))
    for (const each of used) if (each instanceof type) each.close()
    return lost
  }
  const actions = {
    'forbid WebRTC': () => node.allowWebRTC(false),
    'allow WebRTC': () => node.allowWebRTC(true),
    'cut WebRTC': () => cut(RTCPeerConnection),
    'cut the socket': () => cut(WebSocket),
  }
  const [sent, received] = [new compliance.Digest(), new compliance.Digest()]
  for (const [change, path] of changes) {
    const block = compliance.pattern(1 << 20, sent.length)
    sent.add(block)
    const writing = stream.write(block)
    received.add(await stream.read())
    await actions[change]()
    await onPath(node, connection, path)
    while (received.length < sent.length) received.add(await stream.read())
    await writing
  }
  await stream.closeWrite()
  for await (const chunk of stream) received.add(chunk)
  return { sent: sent.toString(), received: received.toString() }
}

async function expectIntactThrough(dialer, server, path, changes) {
  await dialer.evaluate(watchNetwork)
  await connect(dialer, server, path)
  const { sent, received } = await dialer.evaluate(echoThrough, server.peerId, changes)
  expect(sent).toMatch(new RegExp(`^${changes.length << 20}:`))
  expect(received).toBe(sent)
}

describe.each([
  ['Firefox', 'Firefox'],
  ['Firefox', 'Chromium'],
  ['Chromium', 'Firefox'],
])('%s to %s', (from, to) => {
  test('streams comply over WebRTC', async () => {
    const { dialer, server } = await pair(from, to)
    await runSuite(dialer, server, 'webrtc')
  })

  test('a transfer stays intact from WebRTC to the relay, back, and through a cut', async () => {
    const { dialer, server } = await pair(from, to)
    await expectIntactThrough(dialer, server, 'webrtc', [
      ['forbid WebRTC', 'relay'],
      ['allow WebRTC', 'webrtc'],
      ['cut WebRTC', 'relay'],
    ])
  })
})

test('streams comply from WebKit to Firefox over the relay', async () => {
  const { dialer, server } = await pair('WebKit', 'Firefox')
  await runSuite(dialer, server, 'relay')
})

test('a transfer from WebKit to Chromium stays intact through a cut of its socket', async () => {
  const { dialer, server } = await pair('WebKit', 'Chromium')
  await expectIntactThrough(dialer, server, 'relay', [['cut the socket', 'relay']])
})

describe.each([
  ['Firefox', 'webrtc'],
  ['WebKit', 'relay'],
])('%s', (browser, bestPath) => {
  test('it is reached over plain http, with no WebCrypto', async () => {
    const { dialer, server } = await pair('Chromium', browser, sites['plain http'].url)
    expect(await server.evaluate(() => typeof crypto.subtle)).toBe('undefined')
    await connect(dialer, server, bestPath)
    await runCase(dialer, server, 'the reader may keep its chunks')
  })
})

test.each(['Firefox', 'Chromium'])(
  '%s hides its addresses behind mDNS, as it does by default',
  async (name) => {
    const tab = await (await newUser(name)).open(sites.localhost.url)
    const candidate = await tab.evaluate(async () => {
      const peer = new RTCPeerConnection()
      const first = new Promise((resolve) => peer.addEventListener('icecandidate', resolve))
      peer.createDataChannel('')
      await peer.setLocalDescription()
      return (await first).candidate.candidate
    })
    expect(candidate).toMatch(/\.local /)
  },
)

test('this build of WebKit has no WebRTC, which is why it is tested over the relay', async () => {
  const tab = await (await newUser('WebKit')).open(sites.localhost.url)
  expect(await tab.evaluate(() => typeof RTCPeerConnection)).toBe('undefined')
})
