import { createSocket } from 'node:dgram'
import dns from 'node:dns'
import { once } from 'node:events'
import { describe, expect, onTestFinished, test } from 'vitest'
import { dialerAndPeer, failureOf, NOBODY } from '../../src/swarm/swarm.support.ts'
import { startDnsEndpoint } from '../support/dns-endpoint.ts'
import { ANY_WS_PORT, addressOf, startNode, startOnline, startRelay } from '../support/nodes.ts'

const [A, B] = [1, 2].map((host) => `/ip4/203.0.113.${host}/udp/1`)
const entries = (...addresses) => addresses.map((address) => `dnsaddr=${address}`)

/** A node whose resolver answers from `records`, by "TYPE name". */
async function withRecords() {
  const [records, asked] = [{}, []]
  const resolver = async (name, type) => {
    asked.push(`${type} ${name}`)
    return records[`${type} ${name}`] ?? Promise.reject(new Error('no such name'))
  }
  return { ...(await dialerAndPeer({ dns: resolver })), records, asked }
}

describe('/dns addresses', () => {
  test('/dns4 asks for A, /dns6 for AAAA and /dns for both, and the transport is told the name', async () => {
    const { node, records, transport, at } = await withRecords()
    Object.assign(records, { 'A a.test': ['203.0.113.1'], 'AAAA a.test': ['2001:db8::1'] })
    for (const kind of ['dns4', 'dns6', 'dns']) await failureOf(node.dial(`/${kind}/a.test/udp/1`))
    const six = '/ip6/2001:db8::1/udp/1'
    expect(transport.dialed()).toEqual([A, six, six, A])
    expect(transport.dials.map(({ hostname }) => hostname)).toEqual(Array(4).fill('a.test'))
    expect(await failureOf(node.dial(at('/dns/b.test/udp/1')))).toMatchObject({
      code: 'DNS_FAILED',
      message: expect.stringContaining('Could not resolve b.test: no such name'),
    })
  })

  test('the name is what is remembered, so a peer that moves is found again', async () => {
    const { node, peer, records, routes, at } = await withRecords()
    records['A a.test'] = ['203.0.113.1']
    routes[A] = peer
    await node.dial(at('/dns/a.test/udp/1'))
    await node.hangUp(peer.peerId)
    records['A a.test'] = ['203.0.113.2']
    Object.assign(routes, { [A]: undefined, [B]: peer })
    expect(`${(await node.dial(peer.peerId)).remoteAddr}`).toBe(at(B)[0])
  })

  test('a resolver that hangs costs no more than the dial timeout', async () => {
    const { node, clock } = await dialerAndPeer({ dns: () => new Promise(() => {}) })
    expect((await clock.run(failureOf(node.dial('/dnsaddr/a.test')))).code).toBe('TIMEOUT')
    expect(clock.now()).toBe(10_000)
  })
})

describe('/dnsaddr', () => {
  test("follows nested names, and dials only the named peer's entries", async () => {
    const { node, peer, records, routes, transport, asked, at } = await withRecords()
    Object.assign(records, {
      'TXT _dnsaddr.top.test': [
        'v=spf1',
        ...entries(
          '/nonsense/1',
          `/dnsaddr/other.test/p2p/${NOBODY}`,
          '/dnsaddr/missing.test',
          ...at('/dnsaddr/eu.test'),
        ),
      ],
      'TXT _dnsaddr.eu.test': entries(`${B}/p2p/${NOBODY}`, ...at('/dns4/a.test/udp/1')),
      'A a.test': ['203.0.113.1'],
    })
    routes[A] = peer
    await node.dial(at('/dnsaddr/top.test'))
    expect(transport.dialed()).toEqual([A])
    expect(asked).not.toContain('TXT _dnsaddr.other.test')
  })

  test('without a peer ID it takes any entry, and a second dial reuses the connection', async () => {
    const { node, peer, records, routes, transport, at } = await withRecords()
    records['TXT _dnsaddr.a.test'] = entries(...at(A))
    routes[A] = peer
    expect(await node.dial('/dnsaddr/a.test')).toBe(await node.dial('/dnsaddr/a.test'))
    expect(transport.dials).toHaveLength(1)
  })

  test('a loop ends after one lookup of each name', async () => {
    const { node, records, asked } = await withRecords()
    records['TXT _dnsaddr.a.test'] = entries('/dnsaddr/b.test', '/dnsaddr/a.test')
    records['TXT _dnsaddr.b.test'] = entries('/dnsaddr/a.test')
    expect((await failureOf(node.dial('/dnsaddr/a.test'))).code).toBe('DNS_FAILED')
    expect(asked).toHaveLength(2)
  })

  test('an endless chain ends after 16 lookups', async () => {
    let lookups = 0
    const { node } = await dialerAndPeer({ dns: async () => entries(`/dnsaddr/${++lookups}.test`) })
    expect((await failureOf(node.dial('/dnsaddr/a.test'))).code).toBe('DNS_FAILED')
    expect(lookups).toBe(16)
  })

  test('what follows the name narrows the entries', async () => {
    const { node, records, transport, at } = await withRecords()
    records['TXT _dnsaddr.a.test'] = entries(...at(A, '/ip4/203.0.113.1/udp/2'))
    await failureOf(node.dial(at('/dnsaddr/a.test/udp/1')))
    expect(transport.dialed()).toEqual([A])
  })
})

describe('a DNS-over-HTTPS endpoint', () => {
  async function endpoint(answer) {
    const server = await startDnsEndpoint(answer)
    onTestFinished(server.close)
    return server.url
  }

  test('names a relay, through TXT records in quoted pieces and an alias', async () => {
    const relay = await startRelay()
    const named = addressOf(relay).replace('/ip4/127.0.0.1', '/dns4/relay.test')
    const answers = {
      '_dnsaddr.fleet.test': [{ type: 16, data: `"dnsaddr=${named.slice(0, 20)}" "${named.slice(20)}"` }],
      'relay.test': [
        { type: 5, data: 'alias.test.' },
        { type: 1, data: '127.0.0.1' },
      ],
    }
    const url = await endpoint((name) => ({ Answer: answers[name] }))
    const peer = await startOnline(relay)
    const node = await startNode({ dns: url, relays: '/dnsaddr/fleet.test' })
    await node.online()
    expect((await node.dial(peer.peerId)).path).toBe('relay')
  })

  test.each([
    ['no record', { Status: 3 }, 'no matching record'],
    ['an error status', 503, 'status 503'],
    ['something that is not JSON', '<html>', 'JSON'],
    ['JSON of another shape', { Answer: 7 }, 'a.test'],
    ['too much', { Answer: [{ type: 16, data: 'x'.repeat(70_000) }] }, 'over 65536 bytes'],
  ])('that answers with %s gives DNS_FAILED', async (_name, answer, reason) => {
    const node = await startNode({ dns: await endpoint(() => answer) })
    await expect(node.dial('/dnsaddr/a.test')).rejects.toMatchObject({
      code: 'DNS_FAILED',
      message: expect.stringContaining(reason),
    })
  })
})

test("in Node the system's name servers and hosts file are the default", async () => {
  const peer = await startNode({ listen: ANY_WS_PORT })
  const text = Buffer.from(`dnsaddr=${addressOf(peer).replace('/ip4/127.0.0.1', '/dns/localhost')}`)
  const server = createSocket('udp4').on('message', (query, { port }) => {
    // RFC 1035: the header, the question again, and one TXT answer in two pieces.
    const question = query.subarray(12, query.indexOf(0, 12) + 5)
    const pieces = [text.subarray(0, 10), text.subarray(10)].flatMap((piece) => [piece.length, ...piece])
    const header = [query[0], query[1], 0x81, 0x80, 0, 1, 0, 1, 0, 0, 0, 0]
    const answer = [0xc0, 12, 0, 16, 0, 1, 0, 0, 0, 0, 0, pieces.length, ...pieces]
    server.send(Buffer.from([...header, ...question, ...answer]), port, '127.0.0.1')
  })
  await once(server.bind(0, '127.0.0.1'), 'listening')
  const before = dns.getServers()
  dns.setServers([`127.0.0.1:${server.address().port}`])
  onTestFinished(() => {
    dns.setServers(before)
    server.close()
  })
  expect(dns.promises.getServers()).toEqual([`127.0.0.1:${server.address().port}`])
  expect((await (await startNode()).dial('/dnsaddr/peer.test')).remotePeer).toBe(peer.peerId)
})
