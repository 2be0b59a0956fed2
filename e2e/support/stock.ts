// Stock js-libp2p nodes, as the peer to test against.
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify, identifyPush } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { webSockets } from '@libp2p/websockets'
import { createLibp2p } from 'libp2p'
import { WebSocket } from 'ws'

export { stockChunks, stockEcho, stockWrite } from './stock-streams.ts'

// js-libp2p needs both, and Node 20 has neither.
globalThis.WebSocket ??= WebSocket
Promise.withResolvers ??= () => {
  const result = {}
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }))
  return result
}

/** The caller stops it. */
export function createStockNode({ listen = [], services = {}, ...options } = {}) {
  return createLibp2p({
    addresses: { listen },
    transports: [webSockets(), tcp(), circuitRelayTransport()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // By default it refuses more than five connections a second from one IP.
    connectionManager: { inboundConnectionThreshold: 1000 },
    services: { identify: identify(), identifyPush: identifyPush(), ping: ping(), ...services },
    ...options,
  })
}

/** With no `reservations` options it cuts circuits at 128 KiB or two minutes. */
export function createStockRelay(reservations = {}, options = {}) {
  const services = { relay: circuitRelayServer({ reservations }) }
  return createStockNode({ listen: ['/ip4/127.0.0.1/tcp/0/ws'], services, ...options })
}
