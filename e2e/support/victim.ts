// A node and a relay in one process, for tests that run it under a heap cap. It prints their addresses.
import { createNode } from '../../src/index.node.ts'
import { createRelay } from '../../src/relay/index.ts'

// Keep-alive is out of the way, so that a connection which closes was closed for what its peer did.
const limits = { handshakeTimeoutMs: 2000, maxHandshakes: 64, keepAliveMs: 3_600_000 }
const options = { listen: '/ip4/127.0.0.1/tcp/0', limits }
const nodes = { node: await createNode(options), relay: await createRelay(options) }
for (const node of Object.values(nodes)) {
  node.handle('/echo', ({ stream }) => stream.sink(stream.source))
  node.handle('/deaf', () => {})
  node.handle('/known', ({ stream, connection }) => {
    const addresses = node.getPeerInfo(connection.remotePeer)?.addresses ?? []
    return stream.sink([JSON.stringify(addresses.map(String))])
  })
}
console.log(`${nodes.node.getMultiaddrs()[0]} ${nodes.relay.getMultiaddrs()[0]}`)
