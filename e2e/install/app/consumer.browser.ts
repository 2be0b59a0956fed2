import { circuitRelay, createNode, webRTC, webSockets } from 'peerloom'

const node = await createNode({ transports: [webSockets(), circuitRelay(), webRTC({ RTCPeerConnection })] })
const { stream } = await node.dialProtocol(location.hash.slice(1), '/file/1.0.0')
await new Response(stream.readable).blob()
// What a stream yields can go straight to the DOM's own functions.
for await (const chunk of stream) await crypto.subtle.digest('SHA-256', chunk)

// @ts-expect-error
process.exit()
