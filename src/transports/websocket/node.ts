import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo, LookupFunction } from 'node:net'
import { WebSocket, WebSocketServer } from 'ws'
import { componentOf, hostOf, ipAddress, protocolsOf } from '../../core/address.ts'
import { MiB } from '../../core/bytes.ts'
import type { Transport } from '../../core/transport.ts'
import { isWebSocketAddress, webSocketUrl } from './address.ts'
import { wsPipe } from './node-pipe.ts'

const SOCKET_OPTIONS = { perMessageDeflate: false, maxPayload: 17 * MiB, closeTimeout: 500 }

/** Dials `/ws`, `/wss` and `/tls/ws` addresses, and listens on `/ws` ones. */
export function webSockets(): Transport {
  return {
    name: 'websocket',
    canDial: isWebSocketAddress,
    async dial(address, { signal, hostname }) {
      const ip = hostOf(address) ?? ''
      // The URL keeps the name for TLS and HTTP, but the socket goes to the IP that was checked.
      const lookup: LookupFunction = (_name, { all }, found) => {
        const family = ip.includes(':') ? 6 : 4
        found(null, all ? [{ address: ip, family }] : ip, family)
      }
      const socket = new WebSocket(webSocketUrl(address, hostname), { ...SOCKET_OPTIONS, lookup })
      const pipe = wsPipe(socket)
      try {
        await once(socket, 'open', { signal })
      } catch (error) {
        socket.terminate()
        throw error
      }
      return { pipe, remoteAddr: address }
    },
    canListen: (address) => /^ip[46]\/tcp\/ws$/.test(protocolsOf(address)),
    async listen(address, accept) {
      const server = createServer((_request, response) => response.writeHead(426).end())
      const sockets = new WebSocketServer({ ...SOCKET_OPTIONS, noServer: true, clientTracking: false })
      server.on('upgrade', (request, socket, head) => {
        const { remoteAddress = '0.0.0.0', remotePort = 0 } = request.socket
        const remoteAddr = ipAddress(remoteAddress).encapsulate(`/tcp/${remotePort}/ws`)
        sockets.handleUpgrade(request, socket, head, (ws) => accept({ pipe: wsPipe(ws), remoteAddr }))
      })
      await once(server.listen(Number(componentOf(address, 'tcp')), hostOf(address)), 'listening')
      const bound = server.address() as AddressInfo
      return {
        addresses: [ipAddress(bound.address).encapsulate(`/tcp/${bound.port}/ws`)],
        close: () => void server.close().closeAllConnections(),
      }
    },
  }
}
