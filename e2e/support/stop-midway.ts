// A program that stops nodes during a start, a dial and a transfer. It prints the error code of each pending
// call, and must then exit by itself. Its arguments are a relay, a peer that echoes, and a silent address.
import { createNode, webSockets } from '../../src/index.node.ts'

const [relay, peer, silent] = process.argv.slice(2)
const codeOf = (promise) =>
  promise.then(
    () => 'resolved',
    ({ code }) => code,
  )
const options = { relays: [relay, silent], listen: ['/ip4/127.0.0.1/tcp/0/ws', '/ip4/127.0.0.1/tcp/0'] }

const controller = new AbortController()
const hanging = {
  name: 'hanging',
  canDial: () => false,
  dial() {},
  canListen: () => true,
  listen: () => new Promise(() => controller.abort()),
}
const abortedStart = await codeOf(
  createNode(
    { listen: ['/ip4/127.0.0.1/tcp/0/ws', '/memory/x'], transports: [webSockets(), hanging] },
    { signal: controller.signal },
  ),
)

const starting = await createNode({ ...options, bootstrap: peer })
await starting.stop()

const node = await createNode(options)
await node.online()
const { stream } = await node.dialProtocol(peer, '/echo')
const pending = {
  write: codeOf(stream.write(new Uint8Array(64 << 20))),
  read: codeOf((await node.dialProtocol(peer, '/echo')).stream.read()),
  dial: codeOf(node.dial(silent)),
  withConnection: codeOf(node.withConnection(`${silent}/p2p/${starting.peerId}`, () => {})),
}
await stream.read()
await node.stop()
const codes = { abortedStart, afterwards: await codeOf(node.dial(peer)) }
for (const [name, code] of Object.entries(pending)) codes[name] = await code
// A timer that is left would only delay the exit, so they are listed too.
console.log(
  JSON.stringify({ codes, timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout') }),
)
