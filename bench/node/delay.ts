import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'

// Proxies that delay each direction, since not every kernel has netem. Timers of one length fire in order.

export async function delayTcp(port: number, ms: number): Promise<number> {
  const forward = (from: Socket, to: Socket): void => {
    from.on('data', (bytes) => setTimeout(() => to.write(bytes), ms))
    from.on('close', () => setTimeout(() => to.end(), ms))
    from.on('error', () => to.destroy())
  }
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port, noDelay: true })
    forward(near, far)
    forward(far, near)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return (server.address() as AddressInfo).port
}

/** Stands in for one ICE candidate. What the candidate sends goes back to whoever wrote to it last. */
export async function delayUdp(ip: string, port: number, ms: number): Promise<number> {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 1 << 22, sendBufferSize: 1 << 22 })
  let caller = 0
  socket.on('message', (packet, from) => {
    if (from.port !== port) caller = from.port
    const to = from.port === port ? caller : port
    setTimeout(() => socket.send(packet, to, ip), ms)
  })
  await once(socket.bind(0, ip), 'listening')
  return socket.address().port
}
