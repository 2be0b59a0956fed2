// What the pages connect to.
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { PeerServer } from 'peer'
import { WebSocketServer } from 'ws'
import { serveCommands } from '../processes.ts'
import { delayTcp, delayUdp } from './delay.ts'
import { createLibp2pNode } from './libp2p.ts'
import { createNode, createRelay } from './peerloom.ts'

const LISTEN = '/ip4/127.0.0.1/tcp/0/ws'
const HOST = '127.0.0.1'

const commands = {
  delayTcp,
  delayUdp,

  peerloom: async (): Promise<string> => String((await createRelay({ listen: LISTEN })).getMultiaddrs()[0]),

  libp2p: async (): Promise<string> => String((await createLibp2pNode([LISTEN], true)).getMultiaddrs()[0]),

  peerjs: (): Promise<string> =>
    new Promise((resolve) => {
      PeerServer({ host: HOST, port: 19_000 }, (server) =>
        resolve(`ws://${HOST}:${(server.address() as AddressInfo).port}`),
      )
    }),

  /** Passes each message to the other sockets. */
  async bare(): Promise<string> {
    const server = new WebSocketServer({ host: HOST, port: 0 })
    server.on('connection', (socket) =>
      socket.on('message', (data) => {
        for (const other of server.clients) if (other !== socket) other.send(String(data))
      }),
    )
    await once(server, 'listening')
    return `ws://${HOST}:${(server.address() as AddressInfo).port}`
  },

  /** A Peerloom node that answers once `total` bytes have come over its WebSocket. */
  async webSocketSink(total: number): Promise<string> {
    const node = await createNode({ listen: LISTEN })
    node.handle('/sink', async ({ stream }) => {
      for (let received = 0; received < total; ) received += (await stream.read())?.length ?? Number.NaN
      await stream.write(new Uint8Array(1))
    })
    return String(node.getMultiaddrs()[0])
  },
}

export type ServerCommands = typeof commands
serveCommands(commands)
