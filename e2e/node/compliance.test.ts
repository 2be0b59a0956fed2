import { RTCPeerConnection } from 'node-datachannel/polyfill'
import { describe, expect, test } from 'vitest'
import { circuitRelay, webRTC, webSockets } from '../../src/index.node.ts'
import { complianceCases, serveCompliance } from '../support/compliance.ts'
import { ANY_WS_PORT, addressOf, nextEvent, startNode, startOnline, startRelay } from '../support/nodes.ts'

const direct = (listen) => async () => {
  const server = await startNode({ listen })
  return { server, dialer: await startNode(), target: addressOf(server) }
}

async function relayed(options = {}) {
  const relay = await startRelay()
  const server = await startOnline(relay, options)
  return { server, dialer: await startOnline(relay, options), target: server.peerId }
}

const setups = {
  async self() {
    const server = await startNode()
    return { server, dialer: server, target: server.peerId }
  },
  memory: direct('/memory/compliance'),
  tcp: direct('/ip4/127.0.0.1/tcp/0'),
  websocket: direct(ANY_WS_PORT),
  // A relay node speaks plain yamux, with no durable link under it.
  async 'websocket, plain yamux'() {
    const server = await startRelay()
    return { server, dialer: await startNode({ maxRelays: 0 }), target: addressOf(server) }
  },
  relay: () => relayed(),
  async webrtc() {
    const pair = await relayed({ transports: [webSockets(), circuitRelay(), webRTC({ RTCPeerConnection })] })
    await Promise.all([nextEvent(pair.dialer, 'connection:path'), pair.dialer.dial(pair.target)])
    return pair
  },
}

describe.each(Object.entries(setups))('stream compliance over %s', (name, setup) => {
  test.each(Object.entries(complianceCases))('%s', async (_title, run) => {
    const { server, dialer, target } = await setup()
    serveCompliance(server)
    await run(dialer, target, (process.env.SOAK ? 256 : 32) * 1024 * 1024)
    expect((await dialer.dial(target)).path).toBe(name.split(',')[0])
  })
})
