import { type DataConnection, Peer } from 'peerjs'
import type { Channel, Contender, Kind } from './contender.ts'

let peer: Peer

/** PeerJS queues what the channel cannot take, and gives the sender nothing to wait on. */
function channelOf(connection: DataConnection): Channel {
  return {
    send: (bytes) => void connection.send(bytes),
    onData: (listener) => connection.on('data', (data) => listener(new Uint8Array(data as ArrayBuffer))),
  }
}

export default {
  start({ server }, accept) {
    const { hostname, port } = new URL(server)
    // Choosing our own ID saves it a request.
    peer = new Peer(crypto.randomUUID(), { host: hostname, port: Number(port), config: { iceServers: [] } })
    peer.on('connection', (connection) => accept(connection.metadata as Kind, channelOf(connection)))
    return new Promise((resolve) => peer.on('open', resolve))
  },
  open(id, kind) {
    // Raw is its fastest serialization.
    const connection = peer.connect(id, { serialization: 'raw', reliable: true, metadata: kind })
    return new Promise((resolve) => connection.on('open', () => resolve(channelOf(connection))))
  },
} satisfies Contender
