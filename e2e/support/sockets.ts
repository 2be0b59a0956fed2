import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect, onTestFinished } from 'vitest'
import { digestAll, digestOf, pattern } from './compliance.ts'

export const ANY_TCP_PORT = '/ip4/127.0.0.1/tcp/0'

export const portOf = (address) => Number(/\/tcp\/(\d+)/.exec(String(address))[1])

/** Starts a server, which closes when the test ends, and returns its port. */
export async function listening(server, options = { port: 0, host: '127.0.0.1' }) {
  await once(server.listen(options), 'listening')
  onTestFinished(() => void server.close().closeAllConnections?.())
  return server.address().port
}

let claimed = 0

/**
 * A host and port that nothing uses. Other tests take their ports on 127.0.0.1, so on Linux, where all
 * of 127/8 is loopback, none of them can take this one before the caller does.
 */
export async function freeEndpoint() {
  const host = process.platform === 'linux' ? `127.1.${process.pid % 256}.${++claimed}` : '127.0.0.1'
  const server = createServer()
  await once(server.listen(0, host), 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return { host, port, address: `/ip4/${host}/tcp/${port}` }
}

/** A bare TCP client. `ended` resolves when it closes, however that happens. */
export async function rawClient(port, options = {}) {
  const socket = connect({ port, host: '127.0.0.1', ...options }).on('error', () => {})
  onTestFinished(() => void socket.destroy())
  const ended = new Promise((resolve) => socket.once('close', resolve))
  await once(socket, 'connect')
  return Object.assign(socket.resume(), { ended })
}

export function serveEcho(node) {
  node.handle('/echo', ({ stream }) => stream.sink(stream.source))
  return node
}

/** Checks that bytes come back intact, and returns the connection that carried them. */
export async function expectEcho(node, target, length = 100_000) {
  const { stream, connection } = await node.dialProtocol(target, '/echo')
  const bytes = pattern(length)
  const [digest] = await Promise.all([digestAll(stream), stream.sink([bytes])])
  expect(digest).toBe(digestOf(bytes))
  return connection
}
