// The entry point in Node: everything in index.ts, with these in place of the browser's.
export * from './index.ts'
export { createNode } from './node/server.ts'
export { webSockets } from './transports/websocket/node.ts'
