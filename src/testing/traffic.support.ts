// Traffic and scenes for tests of durable links on the test network.
import { createHash } from 'node:crypto'
import { onTestFinished } from 'vitest'
import { createTestNetwork } from './index.ts'
import { seededRandom } from './random.ts'

export const ECHO = '/echo/1.0.0'

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')

/** The same seed gives the same bytes. */
export function noise(seed, length) {
  const random = seededRandom(seed)
  return new Uint8Array(
    Uint32Array.from({ length: Math.ceil(length / 4) }, () => random() * 2 ** 32).buffer,
    0,
    length,
  )
}

/** Reads to the end or to a failure, and returns both what came and how it ended. */
export async function readAll(stream) {
  const chunks = []
  try {
    for await (const chunk of stream) chunks.push(chunk)
    return { bytes: Buffer.concat(chunks) }
  } catch (error) {
    return { bytes: Buffer.concat(chunks), error }
  }
}

/** Sends bytes to the peer's echo handler. `done` resolves with true if the same bytes came back. */
export async function startEcho(node, target, length) {
  const { stream, connection } = await node.dialProtocol(target, ECHO)
  const sent = noise(length, length)
  const done = Promise.all([readAll(stream), stream.sink([sent])]).then(([{ bytes, error }]) => {
    if (error) throw error
    return sha256(bytes) === sha256(sent)
  })
  done.catch(() => {})
  return { stream, connection, done }
}

export async function echoes(node, target, length = 100) {
  return (await startEcho(node, target, length)).done
}

/** A network that stops with the test. Its `join` adds a node that echoes, and notes its events in `node.seen`. */
export function scene(options = {}) {
  const network = createTestNetwork({ latencyMs: 10, ...options })
  onTestFinished(() => network.stop())
  const { clock } = network
  const equip = (node) => {
    const seen = {}
    for (const type of [
      'peer:connect',
      'peer:disconnect',
      'connection:path',
      'connection:status',
      'relay:status',
    ]) {
      seen[type] = []
      node.addEventListener(type, ({ detail }) => {
        const note = { 'connection:path': detail.path, 'connection:status': detail.status }[type]
        seen[type].push(note ?? detail)
      })
    }
    node.handle(ECHO, ({ stream }) => stream.sink(stream.source))
    return Object.assign(node, { seen })
  }
  const join = async (relays = [], nodeOptions = {}) => {
    const addresses = [relays].flat().flatMap((relay) => relay.getMultiaddrs())
    const node = equip(await network.createNode({ relays: addresses, ...nodeOptions }))
    if (addresses.length > 0) await clock.until(() => node.stats().reservations.length > 0)
    return node
  }
  /** How long `work` takes on the network's clock. It is a promise, or a condition to wait for. */
  const timed = async (work) => {
    const start = clock.now()
    await (typeof work === 'function' ? clock.until(work) : clock.run(work))
    return clock.now() - start
  }
  return { network, clock, join, equip, timed }
}

/** Two nodes with a link through one relay. With `direct`, b listens too, and the link has moved there. */
export async function linkedPair({ direct = false, node = {}, relay: relayOptions = {}, ...options } = {}) {
  const parts = scene(options)
  const { network, clock, join } = parts
  const relay = await network.createRelay(relayOptions)
  const a = await join(relay, node)
  const b = await join(relay, { ...node, ...(direct && { listen: true }) })
  const connection = await clock.run(a.dial(b.peerId))
  const back = await clock.until(() => b.getConnections(a.peerId)[0])
  await clock.until(() => a.getPeerInfo(b.peerId)?.protocols.includes(ECHO))
  if (direct) await clock.until(() => connection.path === 'tcp' && back.path === 'tcp')
  return { ...parts, relay, a, b, connection, back }
}

export const disconnectsOf = (node, peer) =>
  node.seen['peer:disconnect'].filter((id) => id === peer.peerId).length
