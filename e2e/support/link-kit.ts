// What the pages of durable-links.spec.ts load: page-kit.ts, a record of what the node does, and faults for WebRTC.
import { createTestNetwork } from '../../src/testing/index.ts'

// A bare static import would be dropped, since the package declares no side effects.
await import('./page-kit.ts')

const MiB = 1 << 20
const record = {
  paths: [],
  statuses: [],
  gone: [],
  dialFailures: [],
  attempts: [],
  channels: [],
  lifecycle: [],
}

// While `udpBlocked` is set, open channels lose what is sent on them and new connections find no candidate.
globalThis.RTCPeerConnection = class extends RTCPeerConnection {
  constructor(configuration) {
    super({ ...configuration, ...(globalThis.udpBlocked && { iceTransportPolicy: 'relay' }) })
    record.attempts.push(performance.now())
  }

  createDataChannel(...args) {
    const channel = super.createDataChannel(...args)
    record.channels.push(channel)
    return channel
  }
}

function setUdpBlocked(blocked) {
  globalThis.udpBlocked = blocked
  if (blocked) for (const channel of record.channels) channel.send = () => {}
}

async function digestOf(chunks) {
  const bytes = await new Blob(chunks).arrayBuffer()
  return {
    length: bytes.byteLength,
    sha256: new Uint8Array(await crypto.subtle.digest('SHA-256', bytes)).join(),
  }
}

const progress = new EventTarget()
let receivedBytes = 0

async function receive({ stream }) {
  const chunks = []
  for await (const chunk of stream) {
    chunks.push(chunk)
    receivedBytes += chunk.length
    progress.dispatchEvent(new Event('received'))
  }
  return digestOf(chunks)
}

async function receivedAtLeast(mebibytes) {
  while (receivedBytes < mebibytes * MiB) await nextProgress('received')
}

const nextProgress = (type) =>
  new Promise((resolve) => progress.addEventListener(type, resolve, { once: true }))

/** Sends random bytes, but never more mebibytes than `transfer.allow` has named. */
async function startTransfer(peer, mebibytes) {
  const { stream } = await node.dialProtocol(peer, '/transfer/1.0.0')
  const chunks = []
  let allowed = 0
  async function* source() {
    for (let sent = 0; sent < mebibytes * MiB; sent += 65_536) {
      while (sent >= allowed * MiB) await nextProgress('allowed')
      chunks.push(crypto.getRandomValues(new Uint8Array(65_536)))
      yield chunks.at(-1)
    }
  }
  const allow = (limit) => {
    allowed = limit
    progress.dispatchEvent(new Event('allowed'))
  }
  globalThis.transfer = { allow, digest: stream.sink(source()).then(() => digestOf(chunks)) }
}

function watchNode() {
  node.handle('/echo/1.0.0', ({ stream }) => stream.sink(stream.source))
  globalThis.receivedDigest = new Promise((resolve) =>
    node.handle('/transfer/1.0.0', (open) => resolve(receive(open))),
  )
  node.addEventListener('connection:path', ({ detail }) => record.paths.push(detail.path))
  node.addEventListener('connection:status', ({ detail }) => record.statuses.push(detail.status))
  node.addEventListener('peer:disconnect', ({ detail }) => record.gone.push(detail))
  node.addEventListener(
    'dial:progress',
    ({ detail }) => detail.error && record.dialFailures.push(detail.error.code),
  )
  for (const type of ['freeze', 'resume']) document.addEventListener(type, () => record.lifecycle.push(type))
}

async function openEcho(peer) {
  globalThis.echo = await node.dialProtocol(peer, '/echo/1.0.0')
  await roundTrip()
}

async function roundTrip(length = 1) {
  const read = async () => {
    for (let left = length; left > 0; ) left -= (await echo.stream.read()).length
  }
  await Promise.all([echo.stream.write(new Uint8Array(length)), read()])
}

Object.assign(globalThis, record, {
  createTestNetwork,
  setUdpBlocked,
  receivedAtLeast,
  startTransfer,
  watchNode,
  openEcho,
  roundTrip,
})
