import { createServer } from 'node:http'
import { Readable } from 'node:stream'
import { createNode, tcp, webSockets } from 'peerloom'

const node = await createNode({ transports: [tcp(), webSockets({ server: createServer() })] })
node.handle('/print/1.0.0', ({ stream }) => Readable.from(stream).pipe(process.stdout))

// @ts-expect-error
document.close()
