import { peerIdFromString } from '@libp2p/peer-id'
import { expect, onTestFinished, test } from 'vitest'
import { dialerAndPeer, failureOf, NOBODY } from '../../src/swarm/swarm.support.ts'
import { ANY_WS_PORT, addressOf, startNode, startRelay } from '../support/nodes.ts'
import { startSilentPort } from '../support/silent-port.ts'

const withoutPeer = (node) => addressOf(node).split('/p2p/')[0]
const urlOf = (node) => `ws://127.0.0.1:${/tcp\/(\d+)/.exec(addressOf(node))[1]}`

async function silentPort() {
  const silent = await startSilentPort()
  onTestFinished(silent.close)
  return silent
}

test('an address that accepts and stays silent delays a good one by less than a second', async () => {
  const { node, peer, routes, clock, at } = await dialerAndPeer()
  const [mute, good] = ['/ip4/203.0.113.1/udp/1', '/ip4/203.0.113.2/udp/1']
  Object.assign(routes, { [mute]: 'mute', [good]: peer })
  expect((await clock.run(node.dial(at(mute, good)), { withinMs: 999 })).status).toBe('open')
})

test.each(['/ws', ''])('a silent socket (/tcp%s) that loses the race is closed', async (suffix) => {
  const [silent, peer] = [await silentPort(), await startNode({ listen: ANY_WS_PORT })]
  const node = await startNode({ limits: { dialTimeoutMs: 3_600_000 } })
  const connection = await node.dial([silent.address.replace('/ws', suffix), addressOf(peer)])
  await silent.hungUp
  expect([`${connection.remoteAddr}`, connection.status]).toEqual([addressOf(peer), 'open'])
})

test('each way for a dial to fail has a code of its own', async () => {
  const [node, impatient] = [await startNode(), await startNode({ limits: { dialTimeoutMs: 20 } })]
  const [peer, gone] = [await startNode({ listen: ANY_WS_PORT }), await startNode({ listen: ANY_WS_PORT })]
  const [relay, silent, closedPort] = [await startRelay(), await silentPort(), addressOf(gone)]
  await gone.stop()
  const cases = [
    ['UNKNOWN_PEER', () => node.dial(NOBODY)],
    ['UNSUPPORTED_TRANSPORT', () => node.dial('/ip4/127.0.0.1/udp/1/quic-v1')],
    ['CONNECTION_REFUSED', () => node.dial(closedPort)],
    ['WRONG_PEER', () => node.dial(`${withoutPeer(peer)}/p2p/${NOBODY}`)],
    ['NO_RESERVATION', () => node.dial(`${addressOf(relay)}/p2p-circuit/p2p/${NOBODY}`)],
    ['UNSUPPORTED_PROTOCOL', () => node.dialProtocol(addressOf(peer), '/nothing/1.0.0')],
    ['TIMEOUT', () => impatient.dial(silent.address)],
    ['TIMEOUT', () => node.dial(silent.address, { signal: AbortSignal.timeout(20) })],
    ['ABORTED', () => node.dial(silent.address, { signal: AbortSignal.abort() })],
    ['INVALID_ADDRESS', () => node.dial(`${addressOf(relay)}/p2p-circuit`)],
  ]
  for (const [code, dial] of cases)
    expect(await failureOf(dial())).toMatchObject({ name: 'PeerloomError', code })
})

test('pasted forms of an address, and its ws:// URL, reach the peer', async () => {
  const [node, peer] = [await startNode(), await startNode({ listen: ANY_WS_PORT })]
  const cid = peerIdFromString(peer.peerId).toCID()
  for (const form of [
    ` "${addressOf(peer)}/"\n`,
    `${withoutPeer(peer)}/ipfs/${cid}`,
    urlOf(peer),
    `'${cid}' `,
  ]) {
    expect((await node.dial(form)).remotePeer).toBe(peer.peerId)
    await node.hangUp(peer.peerId)
  }
})

test.each([
  ['an address with no /p2p/ part', withoutPeer],
  ['a ws:// URL', urlOf],
])('a relay given as %s works', async (_name, spell) => {
  const relay = await startRelay()
  const peer = await startNode({ relays: spell(relay) })
  await peer.online()
  expect(addressOf(peer)).toBe(`${addressOf(relay)}/p2p-circuit/p2p/${peer.peerId}`)
  const node = await startNode({ relays: spell(relay) })
  expect((await node.dial(peer.peerId)).path).toBe('relay')
})
