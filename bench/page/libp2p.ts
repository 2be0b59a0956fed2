import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { webRTC } from '@libp2p/webrtc'
import { webSockets } from '@libp2p/websockets'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p, type Libp2p } from 'libp2p'
import { libp2pChannel } from './channels.ts'
import { type Contender, KINDS } from './contender.ts'

let node: Libp2p
let route: string

export default {
  async start({ server, path }, accept) {
    const direct = path === 'direct'
    route = `${server}/p2p-circuit${direct ? '/webrtc' : ''}`
    node = await createLibp2p({
      addresses: { listen: [`${server}/p2p-circuit`, ...(direct ? ['/webrtc'] : [])] },
      transports: [
        webSockets(),
        circuitRelayTransport(),
        ...(direct ? [webRTC({ rtcConfiguration: { iceServers: [] } })] : []),
      ],
      connectionEncrypters: [noise()],
      streamMuxers: [yamux()],
      connectionGater: { denyDialMultiaddr: () => false },
      services: { identify: identify() },
    })
    for (const kind of KINDS) {
      await node.handle(`/${kind}`, (stream) => accept(kind, libp2pChannel(stream)), {
        maxInboundStreams: 64,
      })
    }
    return node.peerId.toString()
  },
  async open(peer, kind) {
    const known = node
      .getConnections()
      .find(
        ({ remotePeer, direct }) => remotePeer.toString() === peer && direct === route.endsWith('/webrtc'),
      )
    const connection = known ?? (await node.dial(multiaddr(`${route}/p2p/${peer}`)))
    if (connection.direct !== route.endsWith('/webrtc'))
      throw new Error(`Connected by ${connection.remoteAddr}`)
    return libp2pChannel(await connection.newStream(`/${kind}`))
  },
} satisfies Contender
