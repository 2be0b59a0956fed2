// A stock js-libp2p node for a page, with WebSocket, relay and WebRTC.
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { webRTC } from '@libp2p/webrtc'
import { webSockets } from '@libp2p/websockets'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import * as compliance from './compliance.ts'
import { stockChunks, stockEcho, stockWrite } from './stock-streams.ts'

async function startStock(relay) {
  const node = await createLibp2p({
    addresses: { listen: [`${relay}/p2p-circuit`, '/webrtc'] },
    transports: [webSockets(), circuitRelayTransport(), webRTC({ rtcConfiguration: { iceServers: [] } })],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // In a browser it would otherwise refuse ws:// and loopback.
    connectionGater: { denyDialMultiaddr: () => false },
    services: { identify: identify() },
  })
  await node.handle('/echo', stockEcho, { maxInboundStreams: 64 })
  return node
}

Object.assign(globalThis, { startStock, multiaddr, compliance, stockChunks, stockWrite })
