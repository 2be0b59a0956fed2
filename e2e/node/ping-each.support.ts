// Pings each address from a fresh node, and prints the path or the error of each. Every name is 127.0.0.1.
import { createNode } from '../../src/index.node.ts'

const dns = async (_name, type) => (type === 'A' ? ['127.0.0.1'] : [])
// The listeners are here to show that they do not keep the process alive.
const listen = ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0/ws']
const outcomes = []
for (const address of process.argv.slice(2)) {
  const node = await createNode({ dns, listen })
  const ping = node.ping(address).then(() => node.getConnections()[0].path)
  outcomes.push(await ping.catch(({ message }) => message))
  await node.stop()
}
console.log(JSON.stringify(outcomes))
