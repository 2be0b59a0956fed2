// Takes two nodes to WebRTC and stops them. Nothing here calls process.exit.
import { RTCPeerConnection } from 'node-datachannel/polyfill'
import { circuitRelay, createNode, webRTC, webSockets } from '../../src/index.node.ts'

const options = {
  relays: process.argv.slice(2),
  transports: [webSockets(), circuitRelay(), webRTC({ RTCPeerConnection })],
}
const [a, b] = [await createNode(options), await createNode(options)]
await Promise.all([a.online(), b.online()])
const moved = new Promise((resolve) => a.addEventListener('connection:path', resolve))
const connection = await a.dial(b.peerId)
await moved
await a.ping(b.peerId)
console.log(JSON.stringify(connection.path))
await Promise.all([a.stop(), b.stop()])
