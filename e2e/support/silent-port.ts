import { once } from 'node:events'
import { createServer } from 'node:net'

/** A port that accepts and never says anything. `hungUp` resolves when the first caller has left. */
export async function startSilentPort() {
  const sockets = new Set()
  const server = createServer((socket) => sockets.add(socket.on('error', () => {}).resume()))
  const hungUp = new Promise((resolve) => server.once('connection', (socket) => socket.on('close', resolve)))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const close = () => {
    for (const socket of sockets) socket.destroy()
    server.close()
  }
  return { address: `/ip4/127.0.0.1/tcp/${server.address().port}/ws`, hungUp, close }
}
