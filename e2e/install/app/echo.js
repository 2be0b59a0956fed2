// Usage: node echo.js RELAY_ADDRESS
import { createNode } from 'peerloom'

const relays = [process.argv[2]]
const [server, client] = await Promise.all([createNode({ relays }), createNode({ relays })])
server.handle('/echo/1.0.0', ({ stream }) => stream.sink(stream.source))
await server.online()
const { stream, connection } = await client.dialProtocol(server.peerId, '/echo/1.0.0')
await stream.sink(['hello'])
console.log(await new Response(stream.readable).text(), 'over the', connection.path)
await Promise.all([server.stop(), client.stop()])
